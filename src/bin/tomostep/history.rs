//! The course of a run, which `--json` prints.

use serde_json::{Map, Value, json};
use tomostep::{Configurable, OptionInfo, Report, Session, Status};

/// The reports of one solve: of the first image, then of each iteration.
#[derive(Default)]
pub struct History(Vec<Report>);

impl History {
    pub fn record(&mut self, report: Report) {
        if self.0.last().is_none_or(|last| last.iterations != report.iterations) {
            self.0.push(report);
        }
    }

    pub fn to_json(&self, session: &mut Session, status: Status, seconds: f64) -> Value {
        let (first, last) = (self.0.first().copied(), self.0.last().copied());
        let (first, last) = (first.unwrap_or_default(), last.unwrap_or_default());
        let column =
            |field: fn(&Report) -> f64| self.0.iter().skip(1).map(field).collect::<Value>();
        let options = options(session);
        let mut object = json!({
            "status": describe(status),
            "shape": session.shape().ok(),
            "iterations": last.iterations,
            "initial_cost": first.cost,
            "cost": column(|report| report.cost),
            "change": column(|report| report.change),
            "work": column(|report| report.work),
            "times": column(|report| report.total_seconds),
            "seconds": seconds,
            "views": last.views,
            "zero_rays": last.zero_rays,
            "unusable_rays": last.unusable_rays,
            "options": options,
        });
        for name in ["center", "solver", "likelihood", "gain", "beta"] {
            object[name] = options.get(name).cloned().unwrap_or(Value::Null);
        }
        object
    }
}

/// Every option that has a value.
fn options(session: &Session) -> Map<String, Value> {
    let value = |name| {
        let text = session.text(name).ok().filter(|text| text != "auto")?;
        let number = session.number(name).ok().and_then(|_| text.parse().ok());
        Some((String::from(name), number.map_or(Value::String(text), Value::Number)))
    };
    OptionInfo::all().map(OptionInfo::name).filter_map(value).collect()
}

pub fn describe(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::IterationLimit => "iteration limit",
        _ => "interrupted",
    }
}
