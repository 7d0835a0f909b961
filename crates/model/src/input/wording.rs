//! How messages quote what the user wrote, and guess what was meant.

const LONGEST_QUOTE: usize = 80;
/// Bounds the work of one suggestion.
const MOST_CANDIDATES: usize = 2000;

/// `text` cut to a readable length, with control characters spelled out.
pub fn tame(text: &str) -> String {
    let mut tamed = String::new();
    for (index, letter) in text.chars().enumerate() {
        if index == LONGEST_QUOTE {
            tamed.push('…');
            break;
        } else if letter.is_control() {
            tamed.extend(letter.escape_default());
        } else {
            tamed.push(letter);
        }
    }
    tamed
}

pub fn quote(text: &str) -> String {
    format!("'{}'", tame(text))
}

/// A number as short as it can be written.
pub fn figure(value: f64) -> String {
    if value == 0.0 || (1e-5..1e12).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// A number to four significant digits, without trailing zeros.
pub fn number(value: f64) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value + 0.0);
    }
    let decimals = (3.0 - value.abs().log10().floor()).clamp(0.0, 15.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

/// The first few of `names`, quoted.
pub fn some_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 20;
    let mut quoted: Vec<_> = names.into_iter().take(SHOWN + 1).map(quote).collect();
    if quoted.len() > SHOWN {
        quoted[SHOWN] = "…".into();
    }
    quoted.join(", ")
}

/// What to write in place of `wrong`: the nearest of `known` if one is near, else a list of them.
pub fn suggest<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let fold = |name: &str| name.chars().take(LONGEST_QUOTE).collect::<String>().to_lowercase();
    let known: Vec<_> = known.into_iter().take(MOST_CANDIDATES).collect();
    let folded = fold(wrong);
    let likeness = |name: &str| {
        let name = fold(name);
        let within = folded.len().min(name.len()) > 2 && (name.contains(&folded) || folded.contains(&name));
        strsim::sorensen_dice(&folded, &name).max(strsim::normalized_damerau_levenshtein(&folded, &name))
            + if within { 0.25 } else { 0.0 }
    };
    match known.iter().rev().map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, name)) if likeness >= 0.5 => format!("did you mean {}?", quote(name)),
        Some((_, name)) if known.len() > 1 => {
            format!("the nearest is {}, of {}", quote(name), some_of(known.iter().copied()))
        }
        Some((_, name)) => format!("there is only {}", quote(name)),
        None => "there are none".into(),
    }
}
