//! From a file's bytes to its text: gzip, byte-order marks and code pages.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::wording::quote;
use super::{Cause, Limits, Refusal};

pub(super) fn unreadable(message: impl Into<String>) -> Refusal {
    Refusal::at("", message).because(Cause::Unreadable)
}

/// A file's bytes, or standard input's for `-`. Reading stops just past the byte limit, so that an endless
/// input is refused like any other that is too large.
pub(crate) fn load(path: &Path, limits: &Limits) -> io::Result<Vec<u8>> {
    let most = (limits.max_bytes as u64).saturating_add(1);
    let mut bytes = Vec::new();
    if path == Path::new("-") {
        io::stdin().take(most).read_to_end(&mut bytes)?;
    } else {
        let file = File::open(path)?;
        bytes.reserve(file.metadata()?.len().min(most) as usize);
        file.take(most).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

/// What messages call a file.
pub(crate) fn label(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// The bytes, decompressed if they are gzip, and within the byte limit.
pub(crate) fn unpack<'a>(bytes: &'a [u8], limits: &Limits) -> Result<Cow<'a, [u8]>, Refusal> {
    if bytes.len() > limits.max_bytes {
        return Err(limits.too_large());
    }
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        return Ok(Cow::Borrowed(bytes));
    }
    let mut plain = Vec::new();
    flate2::bufread::MultiGzDecoder::new(bytes)
        .take((limits.max_bytes as u64).saturating_add(1))
        .read_to_end(&mut plain)
        .map_err(|error| {
            unreadable(format!("the gzip data is damaged ({error}); compress the file again"))
        })?;
    if plain.len() > limits.max_bytes {
        return Err(limits.too_large());
    }
    Ok(Cow::Owned(plain))
}

/// The Unicode encoding that a byte-order mark declares, or that UTF-16's zero bytes betray.
fn marked(bytes: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        return Some(encoding);
    }
    let head = &bytes[..bytes.len().min(4096)];
    let zeros = |first| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if even.max(odd) * 4 <= head.len() => None,
        (even, odd) => Some(if even > odd { UTF_16BE } else { UTF_16LE }),
    }
}

/// Text in UTF-8 or UTF-16, without its byte-order mark.
pub(crate) fn unicode(bytes: &[u8]) -> Result<Cow<'_, str>, Refusal> {
    if bytes.starts_with(&[0xff, 0xfe, 0, 0]) || bytes.starts_with(&[0, 0, 0xfe, 0xff]) {
        return Err(unreadable("the text is in UTF-32; save it as UTF-8"));
    }
    let (text, encoding, damaged) = marked(bytes).unwrap_or(UTF_8).decode(bytes);
    if damaged {
        let before = text.split('\u{fffd}').next().unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        let name = encoding.name();
        return Err(unreadable(format!("line {line} is not valid {name}; save the file as UTF-8")));
    }
    Ok(text)
}

/// The first few letters of a file, for telling what it is.
pub(crate) fn head(bytes: &[u8]) -> String {
    const LENGTH: usize = 1024;
    let mut plain = Vec::new();
    // What is not gzip yields nothing here.
    _ = flate2::bufread::GzDecoder::new(bytes).take(LENGTH as u64).read_to_end(&mut plain);
    let head = if plain.is_empty() { &bytes[..bytes.len().min(LENGTH)] } else { &plain };
    marked(head).unwrap_or(UTF_8).decode(head).0.into_owned()
}

/// Whether a file is JSON and not a table, whose first name may stand in square brackets.
pub(crate) fn is_json(bytes: &[u8]) -> bool {
    let head: String = head(bytes).chars().filter(|letter| !letter.is_whitespace()).take(2).collect();
    head.starts_with('{') || ["[{", "[[", "[]"].contains(&head.as_str())
}

/// Text whose code page may have been guessed.
pub(super) struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// The code page used and the next likeliest, where the file did not say.
    pub guesses: Option<[&'static Encoding; 2]>,
}

/// Text in Unicode, or else in the code page `named`, or else in the likeliest code page.
pub(super) fn any_text<'a>(bytes: &'a [u8], named: Option<&str>) -> Result<Decoded<'a>, Refusal> {
    let named = named.map(|name| {
        Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
            Refusal::at(
                "encoding",
                format!("unknown encoding {}; give a name such as windows-1252", quote(name)),
            )
        })
    });
    let named = named.transpose()?;
    let wide = marked(bytes).is_some_and(|encoding| encoding != UTF_8);
    if let Some(encoding) = named.filter(|_| !wide) {
        return Ok(Decoded { text: encoding.decode(bytes).0, guesses: None });
    }
    if wide || str::from_utf8(bytes).is_ok() {
        return Ok(Decoded { text: unicode(bytes)?, guesses: None });
    }
    // A file that was edited on two systems has lines in UTF-8 and lines in a code page.
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let lines = || bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
    let sample: Vec<u8> =
        lines().filter(|line| str::from_utf8(line).is_err()).flatten().take(1 << 15).copied().collect();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, false);
    let detected = detector.guess(None, Utf8Detection::Deny);
    // A few accents are too little to detect from. Other scripts show as runs of high bytes.
    let other_script = sample.windows(4).any(|run| run.iter().filter(|byte| !byte.is_ascii()).count() == 4);
    let guesses = if other_script { [detected, WINDOWS_1252] } else { [WINDOWS_1252, detected] };
    let mut text = String::with_capacity(bytes.len());
    for line in lines() {
        text +=
            &str::from_utf8(line).map_or_else(|_| guesses[0].decode_without_bom_handling(line).0, Cow::from);
    }
    Ok(Decoded { text: text.into(), guesses: Some(guesses) })
}
