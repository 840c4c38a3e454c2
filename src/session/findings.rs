//! What the library has found in a scan, for a program to act on.

use std::sync::Arc;

use tomostep_base::Finding;

use super::{Data, Session};

impl Data {
    /// The findings so far, oldest first, whether or not they were taken as warnings.
    pub fn findings(&self) -> Vec<Finding> {
        self.warnings.findings()
    }

    /// [`Self::on_warning`], with each warning's kind and remedy.
    #[doc(hidden)]
    pub fn on_finding(&self, listener: impl Fn(&Finding) + Send + Sync + 'static) {
        self.warnings.listen(Some(Arc::new(listener)));
    }
}

impl Session {
    /// The findings so far, the data's first, whether or not they were taken as warnings.
    pub fn findings(&self) -> Vec<Finding> {
        [self.data.findings(), self.warnings.findings()].concat()
    }

    /// [`Self::on_warning`], with each warning's kind and remedy.
    #[doc(hidden)]
    pub fn on_finding(&self, listener: impl Fn(&Finding) + Send + Sync + 'static) {
        self.warnings.listen(Some(Arc::new(listener)));
    }

    /// Adds a finding of the caller's own.
    #[doc(hidden)]
    pub fn add_finding(&self, finding: Finding) {
        self.warnings.report(finding);
    }
}
