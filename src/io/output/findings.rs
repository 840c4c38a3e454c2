//! Findings as JSON, the same in a saved volume and on the command's standard output.

use serde_json::{Map, Value, json};
use tomostep_base::Finding;

/// The list as text.
pub fn to_text(findings: &[Finding]) -> String {
    Value::from(to_json(findings)).to_string()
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
