//! What every reader of input shares: decoding, size limits, and the wording of refusals.

pub mod bytes;
pub mod json;
pub mod limits;
pub mod refusal;
pub mod wording;
