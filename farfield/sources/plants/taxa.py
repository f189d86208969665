"""Tells from a Latin or common name whether it is a tree's, and which generated model suits it."""

import re
from functools import lru_cache
from unicodedata import normalize

_GENERA = {
    "broadleaf": "",
    "conifer": "abies picea larix pseudotsuga thuja tsuga taxus cupressus chamaecyparis cedrus "
    "cryptomeria metasequoia sequoia sequoiadendron taxodium juniperus spruce fir larch cypress "
    "cedar hemlock redwood yew needleleaved coniferous fichte tanne lärche douglasie eibe "
    "nadelbaum épicéa sapin mélèze cèdre spar abeto スギ ヒノキ メタセコイア",
    "pine": "pinus kiefer föhre pino マツ クロマツ アカマツ",
    "birch": "betula aspen birke bouleau berk abedul シラカバ",
    "shrub": "bush scrub buxus ligustrum rhododendron strauch arbuste struik arbusto",
}
"""Words that decide the model wherever they stand in a name."""

_OTHER_WORDS = {
    "broadleaf": "acacia acer aesculus ailanthus albizia alnus amelanchier carpinus carya castanea "
    "catalpa celtis cercis cinnamomum citrus cornus corylus corymbia crataegus eucalyptus fagus "
    "ficus fraxinus ginkgo gleditsia ilex jacaranda juglans koelreuteria lagerstroemia liquidambar "
    "liriodendron lophostemon magnolia malus melaleuca melia morus olea ostrya paulownia phoenix "
    "platanus populus prunus pterocarya pyrus quercus robinia salix sophora sorbus styphnolobium "
    "tilia tipuana ulmus washingtonia zelkova broadleaved deciduous alder apple ash "
    "beech cherry chestnut elm gum hawthorn honeylocust hornbeam lime linden locust maple oak "
    "palm pear plane planetree poplar rowan sycamore walnut willow laubbaum obstbaum apfel birne "
    "feuillu aulne charme chêne érable frêne hêtre marronnier micocoulier orme peuplier saule "
    "tilleul loofboom beuk eik els es esdoorn iep plataan populier wilg álamo almez arce chopo "
    "encina fresno haya olmo plátano roble tilo acero faggio leccio pioppo quercia tiglio "
    "alm ek lind lönn dąb klon lipa дуб клён клен липа тополь ясень вяз",
    "conifer": "araucaria calocedrus callitris cephalotaxus cunninghamia cupressocyparis "
    "cuprocyparis platycladus podocarpus pseudolarix sciadopitys thujopsis torreya xanthocyparis "
    "conifer conifers arborvitae baldcypress juniper redcedar nadelholz nadelgehölz konifere "
    "conifère cyprès genévrier résineux thuya conifeer lariks naaldboom alerce cedro ciprés "
    "conífera tejo tuya avet xiprer abete cipresso larice cipreste gran lärk barrträd havupuu "
    "jodła modrzew świerk jedle modřín smrk ель лиственница пихта туя 針葉樹 杉 檜 桧",
    "pine": "pin pinheiro tall furu fyr sosna borovice сосна 松",
    "birch": "betulla bedoll björk bjørk birk brzoza bříza берёза береза 白樺 シラカンバ",
}
"""Words that count only in a name that has none of the `_GENERA`. A pin oak is no French pine."""

_ENDINGS = {
    "broadleaf": "ahorn buche eiche erle esche kastanie kirsche linde pappel platane robinie ulme "
    "weide lehmus tammi vaahtera イチョウ ケヤキ クスノキ サクラ ザクラ ソメイヨシノ カエデ "
    "プラタナス スズカケノキ ハナミズキ ユリノキ 桜",
    "conifer": "fichte tanne lärche zeder zypresse lebensbaum mammutbaum wacholder spar cipres "
    "ceder kuusi スギ ヒノキ ヒバ イブキ トウヒ カラマツ トドマツ エゾマツ ラクウショウ",
    "pine": "kiefer föhre mänty skogstall マツ",
    "birch": "birke berk björk koivu",
}
"""For languages that join words: a Waldkiefer is a Kiefer."""

_WHOLE_NAMES = {"if": "conifer", "den": "pine", "grove den": "pine", "zwarte den": "pine"}
_ALONE = {"tall", "gran"}
"""Words of other languages too, so they count only as the whole name."""


def as_key(value: object) -> str:
    """An attribute's value as it is typed in a declaration, whatever its case."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(normalize("NFKC", str(value)).casefold().split())


@lru_cache(maxsize=1 << 14)
def words_of(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", as_key(name)))


@lru_cache(maxsize=1 << 14)
def model_of(name: str) -> str | None:
    """The generated model for a name; None if it is not known as a tree's or a shrub's."""
    words = words_of(name)
    if whole := _WHOLE_NAMES.get(" ".join(words)):
        return whole
    for word in words:
        if found := next((m for m, known in _GENERA.items() if word in (m, *known.split())), None):
            return found
    spellings = {_spelt_out(word) for word in words if len(words) == 1 or word not in _ALONE}
    for model, known in _OTHER_WORDS.items():
        whole_words = _spelt_out(f"{known} {_GENERA[model]}").split()
        endings = tuple(_spelt_out(_ENDINGS[model]).split())
        if any(word in whole_words or word.endswith(endings) for word in spellings):
            return model
    return None


def _spelt_out(text: str) -> str:
    """Umlauts as two letters, and no other accents."""
    letters = normalize("NFD", text.translate({0xE4: "ae", 0xF6: "oe", 0xFC: "ue"}))
    return re.sub("[\u0300-\u036f]", "", letters)
