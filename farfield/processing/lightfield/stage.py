"""The build stage of `lightfield`: bakes the finest tiles, merges coarser ones, and compresses all.

The samples are shards of their own, so another codec needs no new bake.
"""

from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.lightfield.model import LightField
from farfield.catalog.lightfield.payload import LTA, PCF
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task

_LIFT = 0.6
"""The sheet's share of the mean height. There parallax is least, and compression best."""


def build(stage: Stage[LightField]) -> StageResult:
    from farfield.processing.far_field.bake_plan import BakePlan, texel_of
    from farfield.processing.lightfield.baking import BakeOptions, bake_tile, merge_tile
    from farfield.processing.lightfield.encoding import CodecOptions, encode_family

    declaration, plan = stage.declaration, BakePlan(stage)
    lift = declaration.lift
    if lift is None:  # in steps, or every new building would make every tile stale
        lift = round(2 * _LIFT * plan.height / plan.texel) * plan.texel / 2
    hemisphere = Hemisphere(declaration.directions)
    options = BakeOptions(hemisphere, declaration.samples, lift)
    samples = plan.sample(
        "light fields",
        lambda tile: Task(bake_tile, tile, plan.scene(tile, plan.texel / options.samples), options),
        lambda tile, finer: Task(
            merge_tile, tile, plan.scene(tile, texel_of(tile)), hemisphere, finer
        ),
    )
    form, terms = (LTA, declaration.terms) if declaration.codec == "lta" else (PCF, 0)
    coding = CodecOptions(form, hemisphere, terms, declaration.quantisation, lift)
    roots = plan.encode("light fields", encode_family, samples, coding)
    info = {"texel": plan.texel, "lift": lift, "views": len(hemisphere.directions), "toned": True}
    return StageResult(roots, info, bounds=plan.bounds)
