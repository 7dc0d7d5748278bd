"""The times at which a law of coarsening can hold: after the transient, and before the box is felt."""

from collections.abc import Sequence

import numpy as np

from distpf.study.growth import (
    DROPLETS,
    LENGTHS,
    NO_WINDOW,
    SIDES,
    Clusters,
    Measures,
    NoFit,
    Window,
    common_times,
    log_values,
)

_GROWTH_AFTER_SEPARATION = 1.5  # by then the spinodal pattern is forgotten
_BOX_IN_CORRELATION_LENGTHS = 15  # about five domains to a side
_LEAST_SPAN = 5  # of an automatic window, as a ratio of times
_LEAST_DROPLETS = 10  # in a run
_MERGED_SHARE = 0.05  # in the loss of grains; beyond it, merging makes a fit doubtful
_SMOOTHING = 1.2  # noise lengthens its correlations by more than this as it fades
_FAINT_VARIANCE = 0.01  # that of a mixture with 1% of one phase


def separation_time(seeds: Sequence[Measures]) -> float:
    times = common_times(seeds, 0.0, np.inf)
    return float(times[np.argmax(_separated(seeds, times))])


def scaling_window(seeds: Sequence[Measures], box: float, name: str = LENGTHS[0]) -> Window:
    """In a box whose shortest side is `box`. The length `name` tells when the transient is over."""
    times = common_times(seeds, 0.0, np.inf)
    length, correlation = (log_values(seeds, own, times).mean(axis=0) for own in (name, _reach(seeds)))
    distinct = _separated(seeds, times)
    separated = np.argmax(distinct)
    length[~distinct] = np.nan
    finest = np.fmin.accumulate(length[separated:])  # new droplets may still be adding interface
    grown = length[separated:] >= finest + np.log(_GROWTH_AFTER_SEPARATION)
    roomy = (correlation <= np.log(box / _BOX_IN_CORRELATION_LENGTHS)) & np.isfinite(length)
    if not grown.any():
        advice = "run for longer" if roomy[-1] else "they already feel the box, so use a larger one"
        raise NoFit(
            f"{NO_WINDOW}: the domains have not grown {_GROWTH_AFTER_SEPARATION:g} times since "
            f"the phases separated; {advice}"
        )
    first = separated + np.argmax(grown)

    saturates = not roomy[first:].all()
    last = first + np.argmin(roomy[first:]) - 1 if saturates else len(times) - 1
    if last < first or times[last] < _LEAST_SPAN * times[first]:
        cause = f"the measures end at t = {times[last]:.3g}; run for longer"
        if saturates and distinct[last + 1]:
            cause = f"the domains feel the box from t = {times[last + 1]:.3g}; use a larger box"
        elif saturates:
            cause = f"one phase dwindles from t = {times[last + 1]:.3g}; start nearer an equal mixture"
        raise NoFit(
            f"{NO_WINDOW}: the transient lasts until t = {times[first]:.3g}, a fit needs "
            f"{_LEAST_SPAN} times that, and {cause}"
        )
    return float(times[first]), float(times[last])


def doubts_of_window(seeds: Sequence[Measures], box: float, window: Window) -> list[str]:
    """Of one that the user chose."""
    times, doubts = common_times(seeds, *window), []
    try:
        if times[0] < (separated := separation_time(seeds)):
            doubts.append(f"the window starts before the phases separate, at t = {separated:.3g}")
    except NoFit:
        doubts.append("the phases have not separated")
    cramped = log_values(seeds, _reach(seeds), times).mean(axis=0) > np.log(box / _BOX_IN_CORRELATION_LENGTHS)
    if cramped.any():
        doubts.append(f"the domains feel the box from t = {times[np.argmax(cramped)]:.3g}")
    return doubts


def require_clusters(seeds: Sequence[Measures], window: Window, kind: Clusters) -> None:
    """Rather than a network, in which the few loose clusters mean nothing."""
    if any("spanning_clusters" not in seed for seed in seeds):
        raise NoFit("measures of format 1 count every cluster; --snapshots measures them anew")
    if np.mean(_means(seeds, "spanning_clusters", common_times(seeds, *window)) >= 0.5) > 0.5:
        of_grains = "more grains" if SIDES in seeds[0] else "more members, or a larger box"
        need = "a more unequal mixture" if kind == DROPLETS else of_grains
        raise NoFit(f"clusters span the box, so there is no law to fit; it needs {need}")


def cluster_window(
    seeds: Sequence[Measures], window: Window, kind: Clusters, narrow: bool
) -> tuple[Window, list[str]]:
    """The window for droplets or grains, and doubts. It may `narrow` to where they are separate and many."""
    times = common_times(seeds, *window)
    faults = {"clusters span the box": _means(seeds, "spanning_clusters", times) > 0}
    if kind == DROPLETS:
        above = _means(seeds, "droplets_above", times)
        faults["the droplets are not all of one phase"] = above != round(above[-1])
    faults[f"a run has under {_LEAST_DROPLETS} {kind.noun}"] = (
        _means(seeds, kind.count, times) < _LEAST_DROPLETS
    )
    found = [f"{fault} at t = {times[when][0]:.3g}" for fault, when in faults.items() if when.any()]
    if not (narrow and found):
        return window, found
    borders = np.flatnonzero(np.diff(np.any(list(faults.values()), axis=0), prepend=True, append=True))
    spells = [(float(times[start]), float(times[stop - 1])) for start, stop in borders.reshape(-1, 2)]
    if long_enough := [(start, end) for start, end in spells if end >= _LEAST_SPAN * start]:
        return long_enough[-1], []
    raise NoFit(f"no long enough window: {', and '.join(found)}; use a larger box")


def merging(seeds: Sequence[Measures], window: Window) -> tuple[int, float]:
    """How many grains merged in the window, in all the seeds, and their share in the fall of ln(count).

    A share of the number lost would hide the late mergers behind the many small grains of the start.
    """
    merged, by_merging, fall = 0, 0.0, 0.0
    for seed in seeds:
        within = (window[0] <= seed["time"]) & (seed["time"] <= window[1])
        mergers, counts = seed["merged_grains"][within][1:], np.maximum(seed["grain_count"][within], 1)
        merged += int(mergers.sum())
        by_merging += np.sum(mergers / np.sqrt(counts[1:] * counts[:-1]))
        fall += np.maximum(-np.diff(np.log(counts)), 0).sum()
    return merged, float(by_merging / max(fall, by_merging)) if merged else 0.0


def doubts_of_merging(seeds: Sequence[Measures], window: Window) -> list[str]:
    _, share = merging(seeds, window)
    return [f"merging caused {share:.0%} of the loss of grains"] if share > _MERGED_SHARE else []


def _reach(seeds: Sequence[Measures]) -> str:
    """The length to hold against the box. A sparse family has no correlation length, but one that is near."""
    return LENGTHS[0] if SIDES in seeds[0] else LENGTHS[1]


def _separated(seeds: Sequence[Measures], times: np.ndarray) -> np.ndarray:
    """Where the variance is at least half its peak. That of noise, which falls at first, is left out."""
    variance = _means(seeds, "variance", times)
    correlation = log_values(seeds, LENGTHS[1], times).mean(axis=0)
    trough = np.argmax(np.diff(variance, append=np.inf) > 0)
    is_smoothed = correlation[trough] - correlation[0] > np.log(_SMOOTHING)
    has_faded = is_smoothed and variance[trough] < variance[0] / 2
    forms_anew = variance[trough:].max() > max(2 * variance[trough], variance[0] / 2)
    if not (has_faded or forms_anew):
        trough = np.intp(0)  # drops and grains lose variance too, as their edges soften or as they shrink
    peak = variance[trough:].max()
    if peak < min(variance[0] / 2, _FAINT_VARIANCE):
        raise NoFit(
            f"{NO_WINDOW}: the start has only faded, and no phases have separated from it; "
            "`distpf stability` shows whether they will, and how soon"
        )
    return (np.arange(len(times)) >= trough) & (variance >= peak / 2)


def _means(seeds: Sequence[Measures], name: str, times: np.ndarray) -> np.ndarray:
    return np.mean([np.interp(times, seed["time"], seed[name]) for seed in seeds], axis=0)
