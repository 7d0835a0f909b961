//! The result as JSON, written quickly.
//!
//! A large result is millions of numbers, and most repeat: zeros, one price at many buses, a flow that is
//! a load's demand. So the text of recent numbers is kept and copied. The bytes are `serde_json`'s own.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::{CompactFormatter, Formatter, Serializer};

const SLOT_BITS: u32 = 12;
/// The length of the longest number, `-1.2345678901234567e-308`.
const LONGEST: usize = 24;

#[derive(Clone, Copy)]
struct CachedNumber {
    bits: u64,
    length: u8,
    text: [u8; LONGEST],
}

struct CachingFormatter(Box<[CachedNumber]>);

impl Formatter for CachingFormatter {
    #[inline]
    fn write_f64<W: Write + ?Sized>(&mut self, out: &mut W, value: f64) -> io::Result<()> {
        let bits = value.to_bits();
        if bits == 0 {
            return out.write_all(b"0.0");
        }
        let slot = &mut self.0[(bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize];
        if slot.bits != bits {
            let mut room = &mut slot.text[..];
            CompactFormatter.write_f64(&mut room, value)?;
            (slot.length, slot.bits) = ((LONGEST - room.len()) as u8, bits);
        }
        out.write_all(&slot.text[..slot.length.into()])
    }
}

pub(super) fn write(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let slots = vec![CachedNumber { bits: 0, length: 0, text: [0; LONGEST] }; 1 << SLOT_BITS];
    value.serialize(&mut Serializer::with_formatter(&mut *out, CachingFormatter(slots.into())))?;
    out.write_all(b"\n")
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_bytes_are_serde_jsons() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut values: Vec<_> = (0..20_000).map(|_| f64::from_bits(random.random())).collect();
        values.extend([0.0, -0.0, f64::NAN, f64::MIN, -f64::MIN_POSITIVE, -1.234_567_890_123_456_7e-5, 1e15]);
        values.extend_from_within(19_000..);
        let mut out = Vec::new();
        super::write(&mut out, &values).unwrap();
        assert!(out == format!("{}\n", serde_json::to_string(&values).unwrap()).into_bytes());
    }
}
