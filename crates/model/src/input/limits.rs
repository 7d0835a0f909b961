//! How large an input may be.

use crate::{Cause, Refusal};

const MAX_BYTES: usize = 64 << 20;
const MAX_AGENTS: usize = 100_000;
const MAX_STEPS: usize = 20_000;
const MAX_SIZE: usize = 20_000_000;

/// No number in a case is larger, so that sums, squares and products stay finite.
pub const LARGEST: f64 = 1e15;

/// The size limits on cases and series files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Limits {
    /// The most bytes in a file or request body, after decompression
    #[arg(long, env = "DUCAGRID_MAX_BYTES", value_name = "N", default_value_t = MAX_BYTES, help_heading = "Limits")]
    pub max_bytes: usize,
    /// The most agents in a case
    #[arg(long, env = "DUCAGRID_MAX_AGENTS", value_name = "N", default_value_t = MAX_AGENTS, help_heading = "Limits")]
    pub max_agents: usize,
    /// The most steps in a case
    #[arg(long, env = "DUCAGRID_MAX_STEPS", value_name = "N", default_value_t = MAX_STEPS, help_heading = "Limits")]
    pub max_steps: usize,
    /// The largest (agents + buses + lines) × steps
    #[arg(long, env = "DUCAGRID_MAX_SIZE", value_name = "N", default_value_t = MAX_SIZE, help_heading = "Limits")]
    pub max_size: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_bytes: MAX_BYTES, max_agents: MAX_AGENTS, max_steps: MAX_STEPS, max_size: MAX_SIZE }
    }
}

#[doc(hidden)]
impl Limits {
    pub const NONE: Self =
        Self { max_bytes: usize::MAX, max_agents: usize::MAX, max_steps: usize::MAX, max_size: usize::MAX };

    /// The most separate pieces (JSON values, table rows, MATPOWER cells) that a reader holds. Tiny
    /// pieces take far more memory than their text, so the byte limit alone does not bound it.
    pub fn max_pieces(&self) -> usize {
        (self.max_bytes / 16).max(1 << 20)
    }

    /// The refusal of an input that has more than `max_bytes`.
    pub fn too_large(&self) -> Refusal {
        let limit = match self.max_bytes {
            bytes if bytes > 0 && bytes % (1 << 20) == 0 => format!("{} MiB", bytes >> 20),
            bytes => format!("{bytes} bytes"),
        };
        let message = format!(
            "the input is larger than the limit of {limit} after decompression; send less, or raise --max-bytes"
        );
        Refusal::at("", message).because(Cause::TooLarge)
    }

    /// The refusal of an input that has more than `most` of `what`, a limit that follows from `max_bytes`.
    pub fn too_many(&self, most: usize, what: &str) -> Refusal {
        let message =
            format!("the input has more than the limit of {most} {what}; send less, or raise --max-bytes");
        Refusal::at("", message).because(Cause::OverLimit)
    }

    /// Refuses a case of this many agents, buses and lines (together `network`), and steps.
    pub fn admit(&self, agents: usize, network: usize, steps: usize) -> Result<(), Refusal> {
        let size = (agents + network).saturating_mul(steps);
        let (path, count, what, limit, cure) = if steps > self.max_steps {
            ("horizon.steps", steps, "steps", self.max_steps, "use fewer, longer steps, or raise --max-steps")
        } else if agents > self.max_agents {
            ("agents", agents, "agents", self.max_agents, "merge agents, or raise --max-agents")
        } else if size > self.max_size {
            let cure = "shorten the horizon, or raise --max-size";
            ("horizon.steps", size, "(agents + buses + lines) × steps", self.max_size, cure)
        } else {
            return Ok(());
        };
        Err(Refusal::at(path, format!("{count} {what} pass the limit of {limit}; {cure}"))
            .because(Cause::OverLimit))
    }
}
