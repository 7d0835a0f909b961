//! Text that may be in a code page.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use ducagrid_model::Refusal;
use ducagrid_model::bytes::{marked, unicode};
use ducagrid_model::wording::quote;

/// The code page that was used and the next likeliest, where the file did not say.
pub type Guesses = [&'static Encoding; 2];

/// Text in Unicode, or else in the code page `named`, or else in the likeliest code page.
pub fn any_text<'a>(
    bytes: &'a [u8],
    named: Option<&str>,
) -> Result<(Cow<'a, str>, Option<Guesses>), Refusal> {
    let find = |name: &str| {
        let unknown = || format!("unknown encoding {}; give a name such as windows-1252", quote(name));
        Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| Refusal::at("encoding", unknown()))
    };
    let named = named.map(find).transpose()?;
    let wide = marked(bytes).is_some_and(|encoding| encoding != UTF_8);
    if !wide && let Some(encoding) = named {
        return Ok((encoding.decode(bytes).0, None));
    }
    if wide || str::from_utf8(bytes).is_ok() {
        return Ok((unicode(bytes)?, None));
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
    Ok((text.into(), Some(guesses)))
}
