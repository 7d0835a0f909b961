//! From a file's bytes to its text: gzip and byte-order marks.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{Cause, Limits, Refusal};

pub fn unreadable(message: impl Into<String>) -> Refusal {
    Refusal::at("", message).because(Cause::Unreadable)
}

/// A file's bytes, or standard input's for `-`. Reading stops just past the byte limit, so that an endless
/// input is refused like any other that is too large.
pub fn load(path: &Path, limits: &Limits) -> io::Result<Vec<u8>> {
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
pub fn label(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// The bytes, decompressed if they are gzip, and within the byte limit.
pub fn unpack<'a>(bytes: &'a [u8], limits: &Limits) -> Result<Cow<'a, [u8]>, Refusal> {
    if bytes.len() > limits.max_bytes {
        return Err(limits.too_large());
    }
    if !bytes.starts_with(&[0x1f, 0x8b]) {
        return Ok(Cow::Borrowed(bytes));
    }
    let mut plain = Vec::new();
    let damaged = |error| unreadable(format!("the gzip data is damaged ({error}); compress the file again"));
    let decoder = flate2::bufread::MultiGzDecoder::new(bytes);
    decoder.take((limits.max_bytes as u64).saturating_add(1)).read_to_end(&mut plain).map_err(damaged)?;
    if plain.len() > limits.max_bytes {
        return Err(limits.too_large());
    }
    Ok(Cow::Owned(plain))
}

/// The Unicode encoding that a byte-order mark declares, or that the zero bytes of UTF-16 reveal.
pub fn marked(bytes: &[u8]) -> Option<&'static Encoding> {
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
pub fn unicode(bytes: &[u8]) -> Result<Cow<'_, str>, Refusal> {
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
pub fn head(bytes: &[u8]) -> String {
    const LENGTH: usize = 1024;
    let mut plain = Vec::new();
    // What is not gzip yields nothing here.
    _ = flate2::bufread::GzDecoder::new(bytes).take(LENGTH as u64).read_to_end(&mut plain);
    let head = if plain.is_empty() { &bytes[..bytes.len().min(LENGTH)] } else { &plain };
    marked(head).unwrap_or(UTF_8).decode(head).0.into_owned()
}

/// Whether a file is JSON and not a table, whose first name may stand in square brackets.
pub fn is_json(bytes: &[u8]) -> bool {
    let head: String = head(bytes).chars().filter(|letter| !letter.is_whitespace()).take(2).collect();
    head.starts_with('{') || ["[{", "[[", "[]"].contains(&head.as_str())
}
