//! The words of dates and of time columns' headers, in the commoner European languages.

use unicode_normalization::UnicodeNormalization;

use crate::case::Zone;

/// A name with its letter case, spaces and Unicode spelling evened out. Names that fold alike match.
pub(crate) fn fold(name: &str) -> String {
    let skipped = |letter: &char| letter.is_whitespace() || *letter == '_';
    // Going through upper case makes ß match SS, and both Greek sigmas match.
    name.nfkc()
        .filter(|letter| !skipped(letter))
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
        .collect()
}

const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio januari",
    "february februar février fevrier febrero febbraio februari",
    "march märz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei maj",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
];

/// The month that `word` names or abbreviates, from 1.
pub(super) fn month(word: &str) -> Option<u32> {
    if word.len() < 3 {
        return None;
    }
    let word = word.to_lowercase();
    let mut found =
        (1..).zip(MONTHS).filter(|(_, names)| names.split(' ').any(|name| name.starts_with(&word)));
    let (month, _) = found.next()?;
    found.next().is_none().then_some(month)
}

pub(super) fn is_weekday(word: &str) -> bool {
    const NAMES: &str = "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch \
        donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche";
    word.len() >= 2 && {
        let word = word.to_lowercase();
        NAMES.split(' ').any(|name| name.starts_with(&word))
    }
}

/// The offset of a zone's abbreviation, in seconds. Those with several meanings, like IST, are left out.
pub(super) fn zone_offset(name: &str) -> Option<i32> {
    let hours = match name {
        "Z" | "z" | "UTC" | "utc" | "GMT" | "WET" => 0,
        "CET" | "MEZ" | "WEST" | "BST" => 1,
        "CEST" | "MESZ" | "EET" => 2,
        "EEST" => 3,
        "JST" | "KST" => 9,
        "AEST" => 10,
        "AEDT" => 11,
        "NZST" => 12,
        "NZDT" => 13,
        "EDT" => -4,
        "EST" | "CDT" => -5,
        "MDT" => -6,
        "MST" | "PDT" => -7,
        "PST" => -8,
        _ => return None,
    };
    Some(hours * 3600)
}

/// Whether a header has one of the space-separated `words`. `startTime` has two.
fn mentions(header: &str, words: &str) -> bool {
    let mut spaced = String::new();
    let mut after_small = false;
    for letter in header.chars().take(200) {
        if after_small && letter.is_uppercase() {
            spaced.push(' ');
        }
        after_small = letter.is_lowercase();
        spaced.extend(letter.to_lowercase());
    }
    spaced
        .split(|letter: char| !letter.is_alphabetic())
        .any(|word| words.split(' ').any(|known| known == word))
}

/// Whether a cell labels a row that sums up others.
pub(super) fn names_total(cell: &str) -> bool {
    mentions(
        cell,
        "total totals subtotal sum average avg mean min max minimum maximum summe tagessumme zwischensumme \
         gesamt gesamtsumme mittelwert durchschnitt somme moyenne suma promedio totale somma media totaal \
         subtotaal som gemiddelde",
    )
}

pub(super) fn names_start(header: &str) -> bool {
    mentions(
        header,
        "start starting starttime from begin beginning von ab beginn anfang startzeit début debut inicio van",
    )
}

pub(super) fn names_end(header: &str) -> bool {
    !names_start(header)
        && mentions(header, "end ending endtime to until till he bis ende endzeit fin fine tot")
}

pub(super) fn names_hour(header: &str) -> bool {
    mentions(header, "hour hr he stunde heure hora ora uur time uhrzeit zeit") && !mentions(header, "per pro")
}

pub(super) fn names_time(header: &str) -> bool {
    let words = "time date datetime timestamp stamp ts t day period interval epoch unix utc mtu datum zeit \
        zeitstempel zeitpunkt tag fecha data horodate tijd";
    mentions(header, words) || names_start(header) || names_end(header) || names_hour(header)
}

/// Whether a header names the time when a row was made, rather than the time that it is about.
pub(super) fn names_record_time(header: &str) -> bool {
    mentions(header, "created updated modified issued published exported fetched retrieved erstellt")
}

pub(super) fn names_offset(header: &str) -> bool {
    mentions(header, "offset utc") || tells_zone(header)
}

/// Whether a row of a title block tells the zone of the times below.
pub(super) fn tells_zone(row: &str) -> bool {
    mentions(row, "timezone zone tz zeitzone times timestamps zeiten zeitangaben")
}

/// The zone with summer time that a header such as `MTU (CET/CEST)` stands for.
pub(super) fn european_zone(header: &str) -> Option<Zone> {
    let zones =
        [("cet cest mez mesz", "Europe/Brussels"), ("eet eest", "Europe/Athens"), ("wet", "Europe/Lisbon")];
    zones.into_iter().find(|(words, _)| mentions(header, words)).and_then(|(_, name)| Zone::named(name))
}
