//! Small reconstructions of a sample's rows, by which a scan chooses its own settings.

mod fold;
pub(super) mod hardening;
mod patches;
mod sharpness;
mod slice;
mod turns;

pub(super) use sharpness::SharpnessTrial;
pub(super) use slice::SliceSetting;
pub(super) use turns::TrialTurns;
