//! Findings as JSON, the same in a saved volume and on the command's standard output.

use serde_json::{Map, Value, json};
use tomostep_base::{Finding, FindingKind};
use tomostep_options::OptionInfo;

/// The list as text.
pub fn to_text(findings: &[Finding]) -> String {
    Value::from(to_json(findings)).to_string()
}

/// Reads [`to_text`] back, without what this release does not know.
pub fn from_text(text: &[u8]) -> Vec<Finding> {
    let finding = |object: &Value| {
        let kind = FindingKind::ALL.iter().find(|kind| object["kind"] == kind.name())?;
        let bare = Finding::new(*kind, object["message"].as_str()?);
        let mut options = object["options"].as_object().into_iter().flatten();
        options.try_fold(bare, |finding, (name, value)| {
            Some(finding.offer(OptionInfo::named(name).ok()?.name(), value.as_str()?))
        })
    };
    let objects: Vec<Value> = serde_json::from_slice(text).unwrap_or_default();
    objects.iter().filter_map(finding).collect()
}

pub fn to_json(findings: &[Finding]) -> Vec<Value> {
    let object = |finding: &Finding| {
        let mut object = json!({"kind": finding.kind().name(), "message": finding.message()});
        let options: Map<_, _> =
            finding.options().map(|(name, value)| (name.into(), value.into())).collect();
        if !options.is_empty() {
            object["options"] = options.into();
        }
        object
    };
    findings.iter().map(object).collect()
}
