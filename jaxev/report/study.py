"""The report of a study: a summary of all its sites, and then a chapter for each."""

from collections.abc import Iterator
from typing import Any

from jaxev.numerics.formatting import rounded_limits
from jaxev.report import metocean_sections as metocean
from jaxev.report.findings import table_parts
from jaxev.report.labels import Units
from jaxev.report.sections import Caption, Part, Points, Section, Table
from jaxev.report.site_sections import basis_sections, design_section, varying_sections
from jaxev.report.trust import site_method, site_trust
from jaxev.workflows.study.result import Study

_VARYING = {"by_direction": "direction", "by_month": "season"}


def _units(study: Study, site: str) -> Units:
    name, own = next(iter(study.sites[site].values())).declared_units()
    return Units(name, {k: x for k, x in own.items() if x} | study.units[site])


def study_trust(study: Study) -> dict[str, str]:
    each = {
        site: site_trust(parts["all_round"], _units(study, site))
        for site, parts in study.sites.items()
        if "all_round" in parts
    }
    if len(study.sites) == 1:
        return next(iter(each.values()), {})
    return {
        site: " ".join(
            f"{label}: {text}" for label, text in points.items() if label != "Uncertainty"
        )
        for site, points in each.items()
    }


def _summary(study: Study) -> Section:
    table = study.table().query("quantity not in ('sector', 'month')")
    texts = [rounded_limits(*x) for x in table[["estimate", "lower", "upper"]].to_numpy()]
    cells = [x if lower == "-" else f"{x} ({lower} to {upper})" for x, lower, upper in texts]
    names = [
        f"{name}, {quantity}" + (f" ({units})" if units else "")
        for quantity, name, units in table[["quantity", "name", "units"]].to_numpy()
    ]
    wide = table.assign(cell=cells, value=names).pivot_table(
        "cell", ["site", "value"], "period", "first", "-", sort=False
    )
    wide = wide.sort_index(axis=1).rename(columns=lambda x: f"{x:,g}-year").reset_index()
    meaning = (
        "Each level is passed on average once in its period, and its interval is in brackets. An "
        "associated value is the median that comes with the all-round level. Each site's chapter "
        "has its sectors, months and contours."
    )
    return Section(
        "Design values",
        [Table.of(wide if len(study.sites) > 1 else wide.drop(columns="site")), meaning],
    )


def _chapter(site: str, parts: dict[str, Any], units: Units) -> Iterator[Section]:
    main, joint, waves = (parts.get(x) for x in ("all_round", "joint", "waves"))
    first: list[Part] = []
    method: dict[str, str] = {}
    if main is not None:
        first += [Caption(f"All-round levels of {units.name}"), *design_section(main, units).parts]
    if joint is not None:
        skipped = (*metocean.JOINT_SKIPPED, f"Return levels of {units.name}")
        first, method = first + table_parts(joint, units, skipped), metocean.joint_method(joint)
    if waves is not None:
        first += [
            *table_parts(waves, units, ("Significant wave height (m)",)),
            metocean.SINGLE_WAVES,
        ]
        method |= metocean.waves_method(waves)
    if main is not None:
        first += [Caption("How far to trust them"), Points(site_trust(main, units))]
    yield Section(site, first, opens=True)
    for part, name in _VARYING.items():
        if part in parts:
            levels, *checks = varying_sections(own := parts[part], units)
            whole = Table.of(own.return_levels.reset_index(), units.main)
            check = Caption("The all-round levels by this model, as a check")
            yield levels._replace(parts=[*levels.parts, check, whole])
            about = Points(site_method(own, units))
            yield from (Section(f"The model by {name}", [about, *x.parts]) for x in checks)
    if joint is not None:
        yield from metocean.joint_checks(joint, units)
    if waves is not None:
        yield metocean.waves_checks(waves)
    if main is not None:
        yield from basis_sections(main, units, method)


def study_sections(study: Study) -> Iterator[Section]:
    yield _summary(study)
    for site, parts in study.sites.items():
        for section in _chapter(site, parts, _units(study, site)) if parts else ():
            named = len(study.sites) > 1 and not section.opens
            yield section._replace(title=f"{section.title}: {site}") if named else section
