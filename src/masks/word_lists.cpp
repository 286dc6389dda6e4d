#include "masks/word_lists.hpp"

#include "base/text.hpp"

namespace peersync::masks {
namespace {

constexpr std::string_view first_names =
    "Adaeze Adelio Agnete Aino Akiko Alaric Aldous Alessio Alvar Amadou Amaia Amara Anders Aneta Anika "
    "Anouk Ansel Arlo Arvid Asha Astrid Aurelio Axel Ayla Baptiste Basil Beatrix Benedikt Bettina Bjarne "
    "Bodil Boris Bram Briony Bruno Calla Camilo Carys Casimir Cedric Celeste Chiara Cillian Clemens Colette "
    "Corin Cosima Cyrus Dagny Dalia Damaris Dario Davor Delphine Desmond Dilara Dimitri Dorian Dunja Ebba "
    "Edda Edvard Eero Eilidh Elio Elke Elodie Elowen Eluned Emeka Emil Enzo Esme Espen Esra Evander Ewan "
    "Fabian Farah Femke Fenna Fergus Filippa Finley Fiora Florian Freya Fynn Gael Gaspard Gemma Gideon "
    "Giulia Goran Greta Gunnar Gwenda Hakim Halle Hamish Hannes Haruki Hedda Helga Henrik Hilke Hugo Idris "
    "Ilaria Ilse Imani Imogen Ines Inga Ingrid Ioana Isak Isolde Ivo Janek Jarek Jasper Jelena Joaquin "
    "Jolanda Jonas Joost Jovana Juno Kaia Kalle Kamal Kasper Katja Keira Kenji Kerstin Kiran Klara Kofi "
    "Lachlan Laszlo Leander Leila Lennart Liesel Linnea Lisbet Lorcan Lotte Lucian Ludmila Maeve Magnus "
    "Maite Malik Marek Marit Mateo Meera Mikko Milena Mirela Mirko Nadia Naoko Nasrin Neve Niamh Nikolai "
    "Nils Noemi Noor Nuno Odile Olaf Olena Oona Oriel Orla Orson Osric Otto Paloma Paolo Pavel Petra "
    "Philippa Pia Piet Priya Quentin Quinn Radek Rafaela Rania Rasmus Ravi Remy Renske Rhea Rhys Ronan "
    "Rosalind Rufus Runa Sabine Sanna Saskia Selim Senna Signe Silas Simone Sofie Solveig Soren Stellan "
    "Sunita Svea Tadeo Talia Tamsin Tariq Teodor Tessa Thea Thiago Tilda Tobias Tomas Tova Ulla Ulrich Una "
    "Urban Ursula Valentin Vanya Veda Vesna Viggo Vikram Vilma Wanjiru Wendell Wiebke Wilhelmina Wren "
    "Xanthe Xavier Ximena Yara Yasmin Yelena Yosef Yuki Yusuf Yvo Zaid Zelda Zeno Zofia Zoltan Zora Zuri";

constexpr std::string_view last_names =
    "Aalto Abernathy Achterberg Adeyemi Ahlgren Aldridge Almeida Amundsen Ansaldi Appleyard Arkwright "
    "Ashdown Atherton Avellino Babcock Bakker Balogun Barraclough Baumgart Beaumont Bellamy Bergstrom "
    "Bianchi Birtwistle Blackwood Blomqvist Bonetti Bracewell Brandvold Brightman Brouwer Bukowski "
    "Caldecott Calloway Cardew Carvalho Castellan Cavendish Chadwick Chaudhry Claesen Coleridge Conti "
    "Corrigan Cranmer Crowther Dahlberg Dalgleish Danvers Delacroix Demir Devereux Dragomir Drummond Duarte "
    "Dunmore Dvorak Easterby Eberhardt Edgecombe Eklund Ellery Elwood Engstrom Esposito Everhart Fairbairn "
    "Falkner Farrow Fenwick Ferreira Fitzroy Fjeldstad Fontaine Fothergill Friis Fujimura Gallardo Garside "
    "Gauthier Gilchrist Goodacre Gorecki Granger Greenhalgh Grimaldi Gustavsen Hagedorn Haldane Halvorsen "
    "Hargreave Hartnell Hasegawa Hawthorne Heikkinen Hollis Horvath Huxley Ibarra Iliescu Imbert Ingleby "
    "Inoue Isherwood Iversen Jablonski Jansma Jardine Jephson Jokinen Joubert Juhl Kaminski Karlsen "
    "Kavanagh Kemble Kendrick Keswick Kingsley Kirkbride Koskinen Kovacs Kuiper Lacroix Langford Larkin "
    "Laurent Leclerc Lindqvist Lisle Lockhart Lombardi Lovegrove Lundgren Maddox Magnusson Marchetti "
    "Marlowe Mbeki Meriwether Milburn Molnar Montague Moravec Mortlake Nakagawa Nettleton Niemi Nightingale "
    "Norcross Novotny Nwosu Nyberg Nyland Oakeshott Okafor Olander Oliveira Ormsby Orsini Ostrowski "
    "Overbeck Paget Pellegrini Pemberton Penhallow Petrakis Pickering Popescu Prendergast Prowse Quarrie "
    "Quiller Quintero Radcliffe Rasmussen Ravenscroft Redfern Renwick Ricci Rookwood Rosenqvist Rousseau "
    "Rutherford Rydell Saarinen Sandoval Santangelo Satterly Sayle Schouten Selwyn Sheridan Silveira "
    "Sorensen Stanhope Strand Szabo Takeda Talbot Tennant Thackeray Thorsen Tindall Toivonen Tregear "
    "Tremblay Trevelyan Ueda Ullman Underhill Upjohn Urquhart Valente Vanterpool Varga Vasseur Verhoeven "
    "Vickery Villanueva Visser Voss Wainwright Wakefield Waverley Weisz Westergaard Whitlock Wickham "
    "Winslow Wojcik Wray Wyndham Yamane Yardley Yelland Yilmaz Yorke Zamora Zanetti Zeller Zielinski Zimmer "
    "Zwart";

constexpr std::string_view landmarks =
    "Acorn Alder Amber Anchor Anvil Aspen Badger Barley Beacon Beech Birch Bluebell Bracken Bramble Brook "
    "Canal Cedar Chalk Chestnut Clover Cobalt Copper Coral Crane Cypress Dove Elder Ember Falcon Fennel "
    "Fern Ferry Finch Flint Forge Foxglove Garnet Granite Harbour Harvest Hawthorn Hazel Heather Heron "
    "Holly Ivy Juniper Kestrel Lantern Larch Lark Laurel Linden Magpie Maple Marble Meadow Mill Mulberry "
    "Nettle Orchard Osprey Otter Pebble Pine Plover Poplar Quarry Quince Raven Reed Robin Rowan Saffron "
    "Sage Slate Sorrel Sparrow Spruce Starling Summit Swallow Sycamore Teasel Thistle Thyme Timber Tulip "
    "Valley Vine Walnut Willow Windmill Wren Yarrow Yew";

constexpr std::string_view street_kinds =
    "Avenue Close Court Crescent Drive Lane Place Road Row Street Terrace Way";

constexpr std::string_view city_starts =
    "Alden Ander Arden Ashen Avel Brack Bram Bray Calder Carrow Clay Corn Cran Dal Darrow Dun Eller Elm "
    "Ever Fal Fen Fros Gal Glen Gorse Hal Harrow Hazel Hol Ingle Iver Kel Kings Kirk Lang Lark Lin Mar Mel "
    "Mor Nether Nor Oaken Orm Pem Pen Quen Raven Red Rother Sal Sel Stan Tarn Thorn Til Ul Vale Ven Wen "
    "Wester Whit Wyn Yar";

constexpr std::string_view city_ends =
    "bourne bridge brook bury by combe dale field ford gate haven holm hurst leigh mere minster mouth port "
    "stead ton vale wick wood worth";

constexpr std::string_view trades =
    "Analytics Bakeries Brewing Builders Ceramics Consulting Design Dynamics Electric Energy Engineering "
    "Farms Finance Foods Freight Furniture Glass Health Insurance Labs Logistics Marine Media Metals Motors "
    "Optics Paper Robotics Software Systems Textiles Travel";

constexpr std::string_view company_kinds = "Co Corp Group Holdings Inc LLC Ltd Partners";

constexpr std::string_view prose_words =
    "a an as at by in of on so to up we and any are but can day few for has its may new now old one our out "
    "red sea sky the two was way yet also away back blue boat calm come door each east even farm from gate "
    "good hand here hill home into keep kind lamp last leaf long made many more near next once only open "
    "over path rain road room slow some soon such take than that then they time town tree upon very walk "
    "warm well were when wide will wind with year about above after again along among apple below bread "
    "bring chair clear cloud early every field first found fresh glass grass green happy house later light "
    "march month north often other paper plain quiet river round short since small sound south still stone "
    "story table there these three under until water where while across almost always autumn before behind "
    "beside better bridge bright candle corner during either enough garden gentle island letter little "
    "market meadow middle moment nearly number orange rather season silver simple spring street summer "
    "toward travel valley window winter within yellow against already another because between blanket "
    "captain certain country evening forward harbour however journey kitchen lantern morning nothing "
    "orchard outside perhaps picture several shelter station through village weather without although "
    "anything daylight distance familiar farewell hillside mountain neighbor ordinary pleasant question "
    "remember shoulder sunlight together whatever afternoon beautiful beginning breakfast carefully "
    "different elsewhere landscape meanwhile otherwise riverbank something sometimes therefore waterfall "
    "yesterday altogether background everything everywhere lighthouse remarkable throughout understand";

} // namespace

const WordLists& word_lists() {
    static const WordLists lists{.first_names = split(first_names, ' '),
                                 .last_names = split(last_names, ' '),
                                 .landmarks = split(landmarks, ' '),
                                 .street_kinds = split(street_kinds, ' '),
                                 .city_starts = split(city_starts, ' '),
                                 .city_ends = split(city_ends, ' '),
                                 .trades = split(trades, ' '),
                                 .company_kinds = split(company_kinds, ' '),
                                 .prose = split(prose_words, ' ')};
    return lists;
}

} // namespace peersync::masks
