"""The surrogate of a whole score: a Gaussian process for each argument of its outer min or max.

Margins in different units are learnt far better apart than through their minimum (Fauriat and Gayton, 2014).
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from raydist.core import Array, BaseModel, Calls, Event, Floats
from raydist.surrogates.classifier import fit_classifier, unpredicted_hits
from raydist.surrogates.features import FeatureMap
from raydist.surrogates.process import Process
from raydist.surrogates.warped import Warp, WarpedProcess, fit_margin

_DOUBT = 2.0  # standard deviations by which a point may be nearer to the event than predicted
_STORED = ("targets", "noises", "size", "directions", "logs")
_PRIOR_DRAWS = 64


class Prediction(NamedTuple):
    """Margins in units of the ordinary one, so that the terms of a score are on one scale."""

    margins: Floats
    least: Floats  # that they may well be
    most: Floats

    @property
    def chances(self) -> Floats:
        """Of being in the event."""
        from scipy.special import ndtr

        return ndtr(-2 * _DOUBT * self.margins / np.maximum(self.most - self.least, 1e-300))


class Surrogate:
    """It has a part for each term of the score, and then a classifier if some hits need one."""

    def __init__(self, model: BaseModel, event: Event, parts: Sequence[WarpedProcess], terms: int) -> None:
        """`event` has the threshold that margins are measured from."""
        self.model = model
        self.event = event
        self.parts = parts
        self.terms = terms
        self._features = FeatureMap(model)

    @classmethod
    def fit(cls, model: BaseModel, event: Event, calls: Calls) -> Self:
        is_hit = event.holds(calls.scores)
        seen = FeatureMap(model)(calls.states)
        parts = []
        event = _between_ties(event, calls.scores)
        for terms in calls.terms.T:
            margins = event.margins(terms)
            at_zero = event.sign * event.threshold
            part = fit_margin(seen, margins, at_zero)
            if not model.needs_all_terms and (rows := unpredicted_hits(part, margins < 0)).any():
                part = fit_margin(seen, np.where(rows, np.nan, margins), at_zero)
            parts.append(part)
        smooth = cls(model, event, parts, len(parts))
        is_left_out = is_hit & ~np.all([part.is_used for part in parts], axis=0)
        is_hidden = is_left_out & (smooth.predict(calls.states).margins > 0)
        if not is_hidden.any():
            return smooth
        is_safe = ~is_hit & ~np.isnan(calls.scores)
        return cls(
            model, event, [*parts, fit_classifier(seen, event.margins(calls.scores), is_hidden, is_safe)], len(parts)
        )

    def modes(self) -> list["Surrogate"]:
        """Surrogates of which any one makes the event."""
        groups = [self.parts[: self.terms]] if self.model.needs_all_terms else []
        groups += [[part] for part in self.parts[self.terms * len(groups) :]]
        return [Surrogate(self.model, self.event, group, len(group)) for group in groups] if groups[1:] else [self]

    def predict(self, states: Array) -> Prediction:
        seen = self._features(states)
        return self._prediction([part.process.predict(seen) for part in self.parts])

    @property
    def has_classifier(self) -> bool:
        return len(self.parts) > self.terms

    @property
    def unexplained(self) -> float:
        """The share of a term's variance that the other calls leave unexplained at each, for the worst term."""
        fits = [part.process for part in self.parts[: self.terms]]
        return max(
            float(np.var(fit.left_out()[0] - fit.targets) / (np.var(fit.targets) + (fit.size / 100) ** 2))
            for fit in fits
        )

    def scores(self, states: Array) -> Floats:
        seen = self._features(states)
        margins = np.array([part.warp.undo(part.process.predict(seen)[0]) for part in self.parts])
        margins[self.terms :][margins[self.terms :] > 0] = np.inf  # a classifier has no say on the safe side
        return self.event.threshold - self.event.sign * self._combined(margins)

    def arrays(self) -> dict[str, Array]:
        """With the states of the calls, all that it takes to make this surrogate again."""
        found = {"threshold": np.array([self.event.threshold]), "term count": np.array([self.terms])}
        for number, part in enumerate(self.parts):
            own: dict[str, Any] = {"warp": part.warp, "rows": part.is_used.nonzero()[0]}
            own |= {name: getattr(part.process, name) for name in _STORED}
            found |= {f"{name} {number}": np.atleast_1d(array) for name, array in own.items()}
        return found

    @classmethod
    def from_arrays(cls, model: BaseModel, states: Array, arrays: Mapping[str, Any]) -> Self:
        seen = FeatureMap(model)(states)
        parts = list[WarpedProcess]()
        while f"warp {len(parts)}" in arrays:
            own: dict[str, Any] = {
                name: np.array(arrays[f"{name} {len(parts)}"]) for name in ("warp", "rows", *_STORED)
            }
            warp = Warp(*own.pop("warp").tolist())
            is_used = np.isin(np.arange(len(states)), own.pop("rows"))
            parts.append(
                WarpedProcess(warp, Process(seen.take(is_used), **own | {"size": own["size"].item()}), is_used)
            )
        return cls(model, model.event.at(arrays["threshold"][0]), parts, arrays["term count"][0])

    @cached_property
    def _units(self) -> Floats:
        ordinary = self._features(self.model.draw(_PRIOR_DRAWS, np.random.default_rng(0)))
        return np.array([np.abs(part.process.predict(ordinary)[0]).mean() or 1.0 for part in self.parts])

    def _prediction(self, found: Sequence[Any]) -> Prediction:
        means, deviations = np.array(found).transpose(1, 0, 2) / self._units[:, None]
        return Prediction(*(self._combined(means + side * _DOUBT * deviations) for side in (0, -1, 1)))

    def _combined(self, margins: Floats) -> Floats:
        if self.model.needs_all_terms:
            margins = np.vstack([margins[: self.terms].max(axis=0), margins[self.terms :]])
        return margins.min(axis=0)


def _between_ties(event: Event, scores: Floats) -> Event:
    """If scores fall on the threshold itself, a margin of zero would not say which side they are on."""
    gaps = np.abs(scores - event.threshold)
    if not np.any(gaps == 0) or not len(gaps := gaps[(gaps > 0) & np.isfinite(gaps)]):
        return event
    return event.at(event.threshold + event.sign * (1 if event.strict else -1) * gaps.min() / 2)
