//! `ducagrid series`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use chrono::{DateTime, Utc};
use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::ReportFormat;
use ducagrid_import::{FileOptions, SeriesSet};
use ducagrid_model::wording::{figure, number, quote, tame};
use ducagrid_model::{Fault, FileContext, Limits, Refusal, SeriesSummary, Zone};
use ducagrid_plot::Clock;

/// The most series that `--plot` draws.
const MAX_CHARTS: usize = 24;

#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 if any series can be read, 2 if none, 1 anything else.")]
pub struct Args {
    /// A CSV, TSV, xlsx or JSON file; - reads standard input
    file: PathBuf,
    /// The site's IANA zone, as a case's 'timezone' gives it [default: times without a zone are shown as written]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<Zone>,
    /// How to print it [default: table on a terminal, else json]
    #[arg(long)]
    format: Option<ReportFormat>,
    /// Also draw the series into this file
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    files: FileOptions,
    #[command(flatten)]
    limits: Limits,
}

/// The same fields as an upload's reply.
#[derive(Default, Serialize)]
struct SeriesReport {
    series: IndexMap<String, SeriesSummary>,
    warnings: IndexSet<String>,
}

pub fn run(mut args: Args) -> anyhow::Result<ExitCode> {
    let (mut set, label) = (SeriesSet::default(), ducagrid_model::label(&args.file));
    args.files.site_zone = args.timezone;
    set.add_file(&label, &super::read(&args.file, &args.limits)?, &args.files, &args.limits)?;
    let context = FileContext { takes_times_as_written: true, ..FileContext::now(args.timezone) };
    let (mut report, mut drawn, mut faults) = (SeriesReport::default(), Vec::new(), Vec::new());
    for name in set.names() {
        match set.load(name, context) {
            Ok(None) => {}
            Ok(Some(found)) => {
                let Some(summary) = SeriesSummary::of(&found) else { continue };
                report.warnings.extend(found.timing.into_iter().flat_map(|timing| timing.remarks));
                if drawn.len() < MAX_CHARTS {
                    drawn.push((name, found.raw));
                }
                report.series.insert(name.into(), summary);
            }
            Err(refusal) => {
                report.warnings.insert(format!("{} cannot be read: {refusal}", quote(name)));
                faults.extend(refusal.faults);
            }
        }
    }
    if report.series.is_empty() {
        if faults.is_empty() {
            let message = "the file has no series; it needs numbers beside its times";
            faults.push(Fault::new(tame(&label), message));
        }
        let mut refusal = Refusal::without_repeats(faults);
        refusal.faults.truncate(20);
        return Err(refusal.into());
    }

    let clock = Clock::Zone(args.timezone.or(args.files.zone()).unwrap_or_else(Zone::utc));
    if let Some(path) = &args.plot {
        std::fs::write(path, ducagrid_plot::series(&label, &drawn, report.series.len(), clock))
            .with_context(|| format!("cannot write the plot to {}", path.display()))?;
    }
    let mut out = io::BufWriter::new(io::stdout().lock());
    let printed = match ReportFormat::or_default(args.format) {
        ReportFormat::Json => writeln!(out, "{}", serde_json::to_string_pretty(&report)?),
        ReportFormat::Table => write(&mut out, &report, clock),
    };
    super::unless_closed(printed.and_then(|()| out.flush()))?;
    Ok(ExitCode::SUCCESS)
}

fn write(out: &mut impl Write, report: &SeriesReport, clock: Clock) -> io::Result<()> {
    let span = |from: DateTime<Utc>, until| {
        format!("{} to {}", clock.date_and_time(from), clock.date_and_time(until))
    };
    for (name, series) in &report.series {
        let mut gaps: Vec<_> = series.first_gaps.iter().map(|gap| span(gap.from, gap.until)).collect();
        gaps.extend((series.gaps > gaps.len()).then(|| format!("and {} more", series.gaps - gaps.len())));
        let first: Vec<_> = series.first_values.iter().copied().map(figure).collect();
        let total =
            if series.running_total { ", a running total: refer to it with \"counter\": true" } else { "" };
        writeln!(out, "{}", tame(name))?;
        for (label, text) in [
            ("Unit", format!("{}{total}", series.unit.as_deref().unwrap_or("not stated"))),
            ("Spacing", format!("{} min", number(series.spacing_minutes))),
            ("Zone", series.zone.clone()),
            ("Stamps", series.stamps.into()),
            ("Range", span(series.from, series.until)),
            ("Gaps", if gaps.is_empty() { "none".into() } else { gaps.join(&format!("\n{:11}", "")) }),
            (
                "Values",
                format!("{}, from {} to {}", series.values, figure(series.least), figure(series.greatest)),
            ),
            ("First", first.join(", ")),
        ] {
            writeln!(out, "  {label:<9}{text}")?;
        }
        writeln!(out)?;
    }
    writeln!(out, "{} series. Ranges and gaps are shown in {}.", report.series.len(), clock.name())?;
    report.warnings.iter().try_for_each(|warning| writeln!(out, "{warning}"))
}
