//! Findings: what the library has to say of a scan, in a form that a program can act on.

use std::sync::Arc;

use crate::text::printable;

macro_rules! kinds {
    ($($variant:ident $name:literal $meaning:literal,)+) => {
        /// What a finding is about. A name is never reused or changed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum FindingKind {
            $(#[doc = $meaning] $variant,)+
        }

        impl FindingKind {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name by which programs know it.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)+
                }
            }
        }
    };
}

kinds! {
    Pixels "pixels" "Detector pixels were found faulty and given no weight.",
    Spots "spots" "Zingers or gamma spots were found and given no weight.",
    Views "views" "Views were found faulty or missing and given no weight.",
    Air "air" "The flats do not match the views' air.",
    Saturation "saturation" "Counts are clipped.",
    Counts "counts" "The values are not plausible counts.",
    Darks "darks" "The dark level is wrong or missing.",
    Flats "flats" "Flat fields are missing, faulty, or change during the scan.",
    Weights "weights" "The rays' weights had to be assumed.",
    Misfit "misfit" "The image does not explain the data.",
    Direction "direction" "The stage turns the other way.",
    Angles "angles" "The angles, their unit or their range are in doubt.",
    Axes "axes" "The order of the stored axes is in doubt.",
    Center "center" "The place of the rotation axis is in doubt.",
    Roll "roll" "The detector is turned in its own plane.",
    Shifts "shifts" "The sample moves from view to view.",
    Negative "negative" "The image needs values below zero.",
    Opaque "opaque" "Parts of the object stop every photon.",
    Rings "rings" "The detector's gains differ from the flats', which draws rings.",
    Hardening "hardening" "The image shows beam hardening, or none could be fitted.",
    Extent "extent" "The object is wider than the detector or the grid.",
    Geometry "geometry" "The beam's shape, a distance or a size is assumed or in doubt.",
    Layout "layout" "What a file or folder holds, or where, had to be guessed or chosen.",
    Model "model" "A property of the medium is assumed, or the model is coarse.",
    File "file" "A file is damaged, incomplete, or could not be read or written.",
    Data "data" "The measurements are incomplete or inconsistent.",
    Options "options" "An argument or option is invalid, or does not go with the others.",
    Memory "memory" "The memory needed is past a limit.",
    Resume "resume" "Stored work could not be taken up, or was discarded.",
    Convergence "convergence" "The solver stopped short of the optimum.",
    Other "other" "Anything else.",
}

/// An option's name and value, as the command line spells them.
type FixedOption = (&'static str, &'static str);

/// A warning or a refusal. Cloning one allocates nothing.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    kind: FindingKind,
    text: Text,
}

#[derive(Clone, Debug, PartialEq)]
enum Text {
    Fixed { message: &'static str, options: &'static [FixedOption] },
    Made { message: Arc<str>, options: Arc<[(&'static str, String)]> },
}

impl Finding {
    #[doc(hidden)]
    pub fn new(kind: FindingKind, message: impl AsRef<str>) -> Self {
        let message = printable(message.as_ref().into()).into();
        Self { kind, text: Text::Made { message, options: Arc::default() } }
    }

    /// A finding that a step can make, since it takes no memory.
    #[doc(hidden)]
    pub const fn fixed(
        kind: FindingKind,
        message: &'static str,
        options: &'static [FixedOption],
    ) -> Self {
        Self { kind, text: Text::Fixed { message, options } }
    }

    /// Adds an option that mends it.
    #[doc(hidden)]
    #[must_use]
    pub fn offer(self, name: &'static str, value: impl ToString) -> Self {
        let others = self.options().filter(|option| option.0 != name);
        let others = others.map(|(name, value)| (name, value.to_owned()));
        let options = others.chain([(name, value.to_string())]).collect();
        Self { kind: self.kind, text: Text::Made { message: self.message().into(), options } }
    }

    /// The same options, with another kind and message.
    pub(crate) fn restated(&self, kind: FindingKind, message: &str) -> Self {
        let bare = Self::new(kind, message);
        self.options().fold(bare, |finding, (name, value)| finding.offer(name, value))
    }

    /// What it is about.
    pub fn kind(&self) -> FindingKind {
        self.kind
    }

    /// What was found, and what to do about it.
    pub fn message(&self) -> &str {
        match &self.text {
            Text::Fixed { message, .. } => message,
            Text::Made { message, .. } => message,
        }
    }

    /// The names and values of the options that mend it, when added to the same call.
    pub fn options(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let (fixed, made): (&[_], &[_]) = match &self.text {
            Text::Fixed { options, .. } => (options, &[]),
            Text::Made { options, .. } => (&[], options),
        };
        let made = made.iter().map(|(name, value)| (*name, value.as_str()));
        fixed.iter().map(|&(name, value)| (name, value)).chain(made)
    }
}

/// Builds a [`Finding`] from a kind and a format string.
#[macro_export]
macro_rules! finding {
    ($kind:ident, $($message:tt)+) => {
        $crate::Finding::new($crate::FindingKind::$kind, format!($($message)+))
    };
}
