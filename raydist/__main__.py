from raydist.cli.main import main

main()
