//! Options in the terms of the layers below, the same for every model.

use tomostep_base::Result;
use tomostep_base::simd::Isa;
use tomostep_cost::Potential;
use tomostep_options::table::{EXPONENT, SCALE};
use tomostep_options::{Options, choices};

pub(super) fn instruction_set(options: &Options) -> Result<Isa> {
    Isa::choose(options.choice().map(choices::Instructions::name))
}

/// `None` if there is no prior.
pub(super) fn potential(options: &Options) -> Option<Potential> {
    let [exponent, scale] = [EXPONENT, SCALE].map(|key| options.number(key).unwrap_or(1.0) as f32);
    match options.choice()? {
        choices::Prior::Ggmrf => Some(Potential::ggmrf(exponent)),
        choices::Prior::QGgmrf => Some(Potential::QGgmrf { exponent, scale }),
        choices::Prior::Lange => Some(Potential::Lange { scale }),
        choices::Prior::None => None,
    }
}
