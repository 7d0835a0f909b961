//! Why an operation has failed.

use crate::store::Outage;
use ducagrid_model::Refusal;

#[derive(Debug)]
pub(crate) enum Error {
    /// The input is wrong, or passes a limit.
    Refused(Refusal),
    /// A name, key or option that came beside the input is not well formed.
    BadParameter(Refusal),
    NotFound(String),
    /// What is stored does not allow the operation.
    Conflict(String),
    /// A field of the input contradicts what is stored.
    Contradiction(Refusal),
    /// The microgrid's revision is not the expected one. This is the present one, if the microgrid exists.
    UnexpectedRevision(Option<i64>),
    QueueFull {
        limit: u32,
    },
    Unavailable(Outage),
    /// A fault of the service, which the log describes.
    Internal,
}

impl Error {
    /// Whether the same call may succeed later.
    pub fn is_retryable(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::QueueFull { .. })
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        if let Some(outage) = Outage::of(&error) {
            tracing::warn!("the database cannot serve the request: {error}");
            Self::Unavailable(outage)
        } else {
            tracing::error!("a query failed: {error}");
            Self::Internal
        }
    }
}
