"""How often the text of a table that is not UTF-8 comes out right."""

import random
import warnings
from collections.abc import Iterator

from benchmarks.measuring import table
from ecp_polars.errors import InputError
from ecp_polars.reading.files.encoding import as_utf8

TABLES = 20  # for each language, encoding and number of names
ROWS = 100
# For each language, its usual encodings and some names of places and measures.
WESTERN = {
    "cp1252": [
        "München Köln Düsseldorf Nürnberg Gießen Lübeck Größe Würzburg Höhe Stück",
        "Orléans Besançon Nîmes Température Créteil Durée Béziers Coût Évry café",
        "Málaga Córdoba León Año Logroño Cádiz Almería Región Señal Número",
        "São_Paulo Brasília Goiânia Preço Maceió Belém Região Vitória Média Mês",
        "Malmö Göteborg Århus Tromsø Västerås Jyväskylä Umeå Bodø Næstved Växjö",
        "°C µg/m³ m² € £ ±1 µs ‰ °F m³/h",
    ]
}
OTHERS = {
    "cp1250": [
        "Łódź Kraków Gdańsk Poznań Wrocław Białystok Sprzedaż Ilość Toruń Częstochowa",
        "Plzeň Třebíč Děčín Přerov Počet Množství Kroměříž Tržby Příbram Měsíc",
    ],
    "cp1251": ["Москва Казань Самара Продажи Дата Омск Пермь Выручка Тверь Количество"],
    "cp1253": ["Αθήνα Πάτρα Λάρισα Πωλήσεις Βόλος Χανιά Ημερομηνία Ρόδος Τιμή Καβάλα"],
    "cp1254": ["İstanbul İzmir Eskişehir Muğla Muş Uşak Niğde Tekirdağ Nevşehir Değer"],
    "cp932": ["東京 大阪 売上 日付 さいたま 気温 名古屋 データ 札幌 店舗"],
    "gbk": ["北京 上海 销售额 日期 广州 温度 深圳 数量 成都 门店"],
    "cp949": ["서울 부산 매출 날짜 인천 기온 대구 수량 광주 지점"],
}


def tables(languages: dict[str, list[str]], names: int) -> Iterator[tuple[str, str]]:
    """Yield tables in which so many names are not ASCII, each with its encoding."""
    rng = random.Random(names)
    for encoding, vocabularies in languages.items():
        for words in vocabularies * TABLES:
            chosen = rng.sample(words.replace("_", "\0").split(), names)
            rows = (f"{rng.choice(chosen)},{day},{rng.gauss(100, 9):.2f}\n" for day in range(ROWS))
            yield "name,day,value\n" + "".join(rows).replace("\0", " "), encoding


def _is_read(text: str, encoding: str) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            return as_utf8(text.encode(encoding), "table", None).decode() == text
    except InputError:
        return False


def encodings() -> None:
    """Compare the reader with decoding every such table as cp1252."""
    rows = []
    for kind, languages in {"Western": WESTERN, "Other": OTHERS}.items():
        for names in (1, 3, 8):
            cases = list(tables(languages, names))
            as_cp1252 = sum(text.encode(e).decode("cp1252", "replace") == text for text, e in cases)
            ours = sum(_is_read(*case) for case in cases)
            rows.append([kind, names, f"{as_cp1252 / len(cases):.0%}", f"{ours / len(cases):.0%}"])
    table(["Languages", "Names that are not ASCII", "As cp1252", "The reader"], rows)
