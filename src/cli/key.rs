//! `ducagrid key`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Context;
use chrono::{DateTime, SecondsFormat, Utc};
use sqlx::PgPool;

use crate::store::keys::{self, Key, Role};
use crate::store::{Database, Location, microgrids};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a key and print it, once. From the first key on, every request needs one
    Create {
        /// What the key may do
        #[arg(long)]
        role: Role,
        /// Tie the key to this microgrid and its dispatches
        #[arg(long, value_name = "NAME", value_parser = microgrid_name)]
        microgrid: Option<String>,
        /// A note on who holds the key, for `key list`
        #[arg(long, value_name = "TEXT", value_parser = one_line)]
        label: Option<String>,
    },
    /// List the keys, without their secrets
    List,
    /// Stop a key from working, at once and for good
    Revoke {
        /// The id from `key list`, or the key itself
        id: String,
    },
}

fn microgrid_name(text: &str) -> Result<String, String> {
    microgrids::check_name(text).map(|()| text.into()).map_err(|rule| format!("it {rule}"))
}

fn one_line(text: &str) -> Result<String, &'static str> {
    let fine = !text.is_empty() && !text.contains(char::is_control);
    if fine { Ok(text.into()) } else { Err("it must not be empty or hold control characters") }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let database = Database::open(&args.location, None).await?;
        if let Some(folder) = database.cluster.as_ref().and_then(|cluster| cluster.newly_made()) {
            eprintln!(
                "Made a new, empty database in {}. If the service has another, give its --data-dir or --database-url.",
                folder.display()
            );
        }
        let pool = database.pool();
        let done = act(&pool, args.action).await;
        pool.close().await;
        done.map(|()| ExitCode::SUCCESS)
    })
}

async fn act(pool: &PgPool, action: Action) -> anyhow::Result<()> {
    let mut out = std::io::stdout();
    match action {
        Action::Create { role, microgrid, label } => {
            let (id, key) = keys::create(pool, role, microgrid.as_deref(), label.as_deref()).await?;
            writeln!(out, "{key}")?;
            eprintln!("Made the key with the id {id}. It is not stored, and cannot be shown again.");
        }
        Action::List => out.write_all(table(keys::list(pool).await?).as_bytes())?,
        Action::Revoke { id } => {
            let id = keys::revoke(pool, &id)
                .await?
                .context("there is no such key; `ducagrid key list` shows the ids")?;
            eprintln!("Revoked the key with the id {id}.");
        }
    }
    Ok(())
}

fn table(keys: Vec<Key>) -> String {
    let time = |time: DateTime<Utc>| time.to_rfc3339_opts(SecondsFormat::Secs, true);
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    let mut rows = vec![["ID", "ROLE", "MICROGRID", "CREATED", "REVOKED", "LABEL"].map(String::from)];
    rows.extend(keys.into_iter().map(|key| {
        let (created, revoked) = (time(key.created_at), or_dash(key.revoked_at.map(time)));
        [key.id, key.role, or_dash(key.microgrid), created, revoked, or_dash(key.label)]
    }));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; 6] = std::array::from_fn(width);
    let line = |row: &[String; 6]| {
        let cells: Vec<_> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
