//! One cell's number, under either decimal mark.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::sheet::EXACT;

const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum CellValue {
    /// Nothing, or a sign for "no value".
    Blank,
    Junk,
    /// What the cell means with a decimal point and with a decimal comma, and the unit written in it.
    Number {
        point: Option<f64>,
        comma: Option<f64>,
        unit: String,
    },
}

impl CellValue {
    pub fn of(cell: &str) -> Self {
        let plain = |value: f64| Self::Number { point: Some(value), comma: Some(value), unit: String::new() };
        if let Some(exact) = cell.strip_prefix(EXACT) {
            return exact.parse().map_or(Self::Junk, plain);
        }
        if cell.len() > 100 {
            return Self::Junk;
        }
        let cell: Cow<str> = match cell.is_ascii() {
            true => cell.into(),
            // Compatibility forms are evened out, but a raised digit is a footnote and not a digit.
            false if cell.contains(['¹', '²', '³']) => return Self::Junk,
            false => cell.nfkc().map(|letter| if "−–—".contains(letter) { '-' } else { letter }).collect(),
        };
        if !cell.contains(|letter: char| letter.is_ascii_digit()) {
            return match cell.to_lowercase().as_str() {
                "" | "-" | "--" | "n/a" | "#n/a" | "#nv" | "na" | "n.a." | "n/e" | "nan" | "null"
                | "none" | "unavailable" | "unknown" => Self::Blank,
                "true" | "yes" | "on" | "wahr" | "ja" => plain(1.0),
                "false" | "no" | "off" | "falsch" | "nein" => plain(0.0),
                _ => Self::Junk,
            };
        }
        let (sign, digits, unit) = split_sign_and_unit(&cell);
        let [point, comma] =
            [(b'.', b','), (b',', b'.')].map(|marks| unsigned(digits, marks).map(|value| sign * value));
        match (point, comma) {
            (None, None) => Self::Junk,
            _ => Self::Number { point, comma, unit: unit.into() },
        }
    }

    pub fn is_number(cell: &str) -> bool {
        matches!(Self::of(cell), Self::Number { .. })
    }
}

/// How many of `cells` show a decimal point, and how many a decimal comma.
pub(super) fn votes<'a>(cells: impl Iterator<Item = &'a str>) -> [usize; 2] {
    cells.fold([0, 0], |[points, commas], cell| match CellValue::of(cell) {
        CellValue::Number { comma: None, .. } => [points + 1, commas],
        CellValue::Number { point: None, .. } => [points, commas + 1],
        _ => [points, commas],
    })
}

/// Takes off the sign, in any of its places, and a currency or unit.
fn split_sign_and_unit(cell: &str) -> (f64, &str, &str) {
    fn signed(text: &str) -> Option<(f64, &str)> {
        let brackets = || text.strip_prefix('(')?.strip_suffix(')');
        let negative = text.strip_prefix('-').or_else(|| text.strip_suffix('-')).or_else(brackets);
        negative.map(|rest| (-1.0, rest.trim())).or_else(|| Some((1.0, text.strip_prefix('+')?)))
    }
    let outer = signed(cell);
    let text = outer.map_or(cell, |(_, rest)| rest);
    let (rest, unit) = if let Some(rest) = text.strip_prefix(CURRENCIES) {
        (rest, &text[..text.len() - rest.len()])
    } else {
        let (rest, unit) =
            text.split_at(text.rfind(|letter: char| letter.is_ascii_digit()).map_or(0, |at| at + 1));
        let unit = unit.trim();
        let known =
            unit.starts_with(CURRENCIES) || unit.ends_with("Wh") || unit.ends_with('W') || unit == "EUR";
        if known && unit.len() <= 12 { (rest, unit) } else { (text, "") }
    };
    let rest = rest.trim();
    let (sign, digits) = outer.map(|(sign, _)| (sign, rest)).or_else(|| signed(rest)).unwrap_or((1.0, rest));
    (sign, digits, unit)
}

/// Digits with one decimal mark at most, thousands in groups of three, and perhaps an exponent.
fn unsigned(text: &str, (decimal, grouping): (u8, u8)) -> Option<f64> {
    let all_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = text.split_at(text.find(['e', 'E']).unwrap_or(text.len()));
    let (whole, fraction) = mantissa.split_once(char::from(decimal)).unwrap_or((mantissa, ""));
    if !all_digits(fraction) {
        return None;
    }
    if all_digits(whole) {
        return if decimal == b'.' { text.parse().ok() } else { text.replacen(',', ".", 1).parse().ok() };
    }
    let mut groups = whole.split([char::from(grouping), ' ', '\'', '’']);
    let first = groups.next()?;
    let grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && all_digits(first)
        && groups.all(|group| group.len() == 3 && all_digits(group));
    let digits: String = whole.chars().filter(char::is_ascii_digit).collect();
    if grouped && exponent.is_empty() { format!("{digits}.{fraction}").parse().ok() } else { None }
}
