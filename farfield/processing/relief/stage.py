"""The build stage of `relief`: leaves from the mesh, and parents from their children."""

from farfield.catalog.relief.model import Relief
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task

TEXELS_PER_HEIGHT = 4


def build(stage: Stage[Relief]) -> StageResult:
    from farfield.processing.capture import snapshot
    from farfield.processing.far_field import cells
    from farfield.processing.relief.nodes import LeafGeometry, make_family

    declaration = stage.declaration
    built = stage.built(declaration.replaces)
    city = cells.TreeWalker(built)
    if not city.roots:
        return StageResult([])
    texel = declaration.texel or max(cells.mean_height(city) / TEXELS_PER_HEIGHT, 1.0)
    finest = cells.finest_level(built, texel)
    drawn = snapshot(stage, [declaration.replaces])
    has_ground = stage.context.declaration.representations[declaration.replaces].kind == "photomesh"

    def task_of(_parent: object, members: list[cells.Sibling]) -> Task:
        baked = [member.mesh for member in members if member.below is None]
        for each in baked:
            baked += city.children(each)
        geometry = LeafGeometry(drawn, declaration.replaces, cells.digest_of(baked), has_ground)
        return Task(make_family, members, geometry, declaration.coverage, declaration.maps)

    roots = cells.build_families(stage, "relief maps", cells.families_of(city, finest), task_of)
    info = {"texel": 2.0 ** (finest - cells.CELL_LEVELS)}
    return StageResult(roots, info, bounds=built.tree.bounds)
