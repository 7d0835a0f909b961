//! The words of dates and of time columns' headers, in the commoner European languages.

use ducagrid_model::Zone;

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

/// A header's words, in small letters. `startTime` has two, and so has `DSTFlag`.
fn words_of(header: &str) -> Vec<String> {
    let letters: Vec<char> = header.chars().take(200).collect();
    let mut spaced = String::new();
    for (at, letter) in letters.iter().enumerate() {
        let is = |at: Option<usize>, case: fn(char) -> bool| {
            at.and_then(|at| letters.get(at)).is_some_and(|letter| case(*letter))
        };
        let ends_capitals = is(at.checked_sub(2), char::is_uppercase)
            && is(at.checked_sub(1), char::is_uppercase)
            && is(Some(at + 1), char::is_lowercase);
        if letter.is_uppercase() && (is(at.checked_sub(1), char::is_lowercase) || ends_capitals) {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase());
    }
    let words = spaced.split(|letter: char| !letter.is_alphabetic());
    words.filter(|word| !word.is_empty()).map(String::from).collect()
}

/// Whether a header has one of the space-separated `words`.
pub(super) fn mentions(header: &str, words: &str) -> bool {
    words_of(header).iter().any(|word| words.split(' ').any(|known| known == word))
}

/// Whether a header is one of the space-separated `words`, and no more.
pub(super) fn is_one_of(header: &str, words: &str) -> bool {
    header.len() < 30
        && matches!(&words_of(header)[..], [word] if words.split(' ').any(|known| known == word))
}

/// Whether a header names the number of a part of the day, or of the hour.
pub(super) fn names_period(header: &str) -> bool {
    let words = "period periods periodo período période periode settlementperiod tradingperiod sp tp interval \
        intervall intervalo ptu isp mtu slot block position hh halfhour";
    mentions(header, words) || names_quarter(header)
}

pub(super) fn names_quarter(header: &str) -> bool {
    mentions(header, "quarter quarterhour qh viertelstunde kwartier cuarto quart quarto kvart")
}

/// Whether a header names what a row is about, such as a meter or an area.
pub(super) fn names_subject(header: &str) -> bool {
    let words = "id name label series tag field metric measurement variable parameter type direction channel \
        register obis meter mpan nmi ean pod cups prm device site location station node bus area zone region \
        regionid country market product point zähler zählpunkt kanal richtung gebiet contador compteur contatore";
    names_sensor(header) || mentions(header, words)
}

pub(super) fn names_day(key: &str) -> bool {
    mentions(key, "yesterday today tomorrow gestern heute morgen")
}

pub(super) fn names_amount(header: &str) -> bool {
    mentions(header, "value price load power energy reading usage volume demand consumption total wert preis")
}

/// Whether it names what can only be a source of its own.
pub(super) fn names_sensor(header: &str) -> bool {
    mentions(header, "entity sensor list")
}

/// Whether a header names a remark on a row's value, which tells no series apart.
pub(super) fn names_status(header: &str) -> bool {
    let words = "status quality flag dst repeated validation validated estimated comment note notes remark \
        qualität bemerkung estado stato statut qualité calidad validatiestatus kwaliteit";
    mentions(header, words)
}

pub(super) fn names_unit(header: &str) -> bool {
    mentions(header, "unit units uom einheit eenheid unité unite unidad unidade unità enhet enhed yksikkö")
        && !mentions(header, "price rate cost id name")
}

/// Whether a cell labels a row that sums up others.
pub(super) fn names_total(cell: &str) -> bool {
    let words = "total totals subtotal sum average avg mean min max minimum maximum summe tagessumme \
        zwischensumme gesamt gesamtsumme mittelwert durchschnitt somme moyenne suma promedio totale somma media \
        totaal subtotaal som gemiddelde";
    mentions(cell, words)
}

pub(super) fn names_start(header: &str) -> bool {
    let words = "start starting starttime from begin beginning von ab beginn anfang startzeit début debut \
        inicio van";
    mentions(header, words)
}

pub(super) fn names_end(header: &str) -> bool {
    let words = "end ending ended endtime enddate hourending to until till he bis ende endzeit fin fine fim \
        tot eind slut hasta";
    !names_start(header) && mentions(header, words)
}

pub(super) fn names_hour(header: &str) -> bool {
    let words = "hour hr he stunde heure hora ora uur time uhrzeit zeit";
    mentions(header, words) && !mentions(header, "per pro half") && !names_quarter(header)
}

pub(super) fn names_time(header: &str) -> bool {
    let words = "time date dt datetime timestamp stamp ts t day period interval epoch unix utc mtu datum zeit \
        zeitstempel zeitpunkt tag fecha data horodate tijd";
    mentions(header, words) || names_start(header) || names_end(header) || names_hour(header)
}

/// Whether a header names the time when a row was made, rather than the time that it is about.
pub(super) fn names_record_time(header: &str) -> bool {
    let words =
        "created updated modified issued published exported fetched retrieved revision revised erstellt";
    mentions(header, words)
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
