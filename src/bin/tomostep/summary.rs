//! What was chosen for a run and how it went, for people and as JSON.

use serde_json::{Map, Value, json};
use tomostep::{Configurable, Finding, OptionInfo, Report, Session, Status};
use tomostep_io::output::findings;

use crate::console::brief;
use crate::failure::Failure;

/// The options that say most about a run, and that are chosen from the data if left out.
pub const CHOICES: [&str; 9] =
    ["solver", "likelihood", "prior", "exponent", "scale", "beta", "center", "gain", "background"];

/// How a run went.
pub struct Summary {
    pub status: Status,
    /// For each slab: the report of its first image, then of each iteration.
    pub slabs: Vec<Vec<Report>>,
}

impl Summary {
    pub fn iterations(&self) -> u64 {
        self.last_reports().map(|report| report.iterations).max().unwrap_or(0)
    }

    /// The total of a count over the slabs.
    pub fn count(&self, field: fn(&Report) -> u64) -> u64 {
        self.last_reports().map(field).sum()
    }

    pub fn misfit(&self) -> f64 {
        Report::mean_misfit(self.last_reports())
    }

    fn last_reports(&self) -> impl Iterator<Item = &Report> {
        self.slabs.iter().filter_map(|reports| reports.last())
    }

    /// A figure after each iteration, summed over the slabs; one that has ended keeps its last.
    fn column(&self, field: impl Fn(&Report) -> f64) -> Vec<f64> {
        let length = self.slabs.iter().map(Vec::len).max().unwrap_or(0);
        let total = |index: usize| {
            let reports = self.slabs.iter().filter_map(|all| all.get(index).or(all.last()));
            reports.map(&field).sum()
        };
        (0..length).map(total).collect()
    }

    pub fn to_json(&self, session: &mut Session, seconds: f64) -> Value {
        let slabs = self.slabs.len() as f64;
        let costs = self.column(|report| report.cost);
        let options = options(session);
        let mut object = json!({
            "status": self.status.ending(),
            "shape": session.shape().ok(),
            "slabs": self.slabs.len(),
            "iterations": self.iterations(),
            "initial_cost": costs.first(),
            "cost": costs.get(1..),
            "change": self.column(|report| report.change / slabs).get(1..),
            "work": self.column(|report| report.work / slabs).get(1..),
            "times": self.column(|report| report.total_seconds).get(1..),
            "seconds": seconds,
            "views": self.last_reports().map(|report| report.views).max(),
            "zero_rays": self.count(|report| report.zero_rays),
            "unusable_rays": self.count(|report| report.unusable_rays),
            "options": options,
            "findings": findings::to_json(&session.findings()),
            "misfit": self.misfit(),
        });
        object["center_uncertainty"] = session.number("center-uncertainty").ok().into();
        for name in CHOICES {
            object[name] = options.get(name).cloned().unwrap_or(Value::Null);
        }
        object
    }
}

/// What `--json` prints in place of a run's figures. The refusal is the last finding.
pub fn of_failure(failure: &Failure, mut warnings: Vec<Finding>) -> Value {
    warnings.push(failure.finding.clone());
    json!({
        "status": "failed",
        "error": failure.to_string(),
        "findings": findings::to_json(&warnings),
        "misfit": null,
    })
}

/// Every option that has a value.
pub fn options(session: &Session) -> Map<String, Value> {
    let value = |name| {
        let text = session.text(name).ok().filter(|text| text != "auto")?;
        let number = session.number(name).ok().and_then(|_| text.parse().ok());
        Some((String::from(name), number.map_or(Value::String(text), Value::Number)))
    };
    OptionInfo::all().map(OptionInfo::name).filter_map(value).collect()
}

/// The value of an option, in brief, if it has one.
pub fn choice(session: &Session, name: &str) -> Option<String> {
    let text = session.text(name).ok().filter(|text| text != "auto")?;
    let text = text.parse().map_or(text, brief);
    match session.number("center-uncertainty") {
        Ok(spread) if name == "center" && spread > 0.0 => Some(format!("{text} +- {spread:.2}")),
        _ => Some(text),
    }
}

/// The volume's size and the main choices, on one line.
pub fn describe(session: &mut Session) -> tomostep::Result<String> {
    let [slices, rows, columns] = session.shape()?;
    let is_fbp = choice(session, "solver").is_some_and(|solver| solver == "fbp");
    let named = |name: &&str| Some(format!("{name} {}", choice(session, name)?));
    let names = if is_fbp { &["solver", "center"][..] } else { &CHOICES };
    let choices: Vec<_> = names.iter().filter_map(named).collect();
    Ok(format!("{slices} x {rows} x {columns} voxels; {}", choices.join(", ")))
}
