from farfield.processing.digests import Digests


def recall(memo, what, found):
    digests = Digests(memo)
    fact = digests.remembered(what, [], lambda: found)
    digests.save()
    return fact


def test_facts_outlast_a_build_of_another_recipe_but_not_damage(tmp_path):
    memo = tmp_path / "sources.json"
    recall(memo, "terrain", "first")
    recall(memo, "buildings", "other")
    assert recall(memo, "terrain", "second") == "first"
    memo.write_text(memo.read_text().replace("first", "firsT"))
    assert recall(memo, "terrain", "third") == "third"
