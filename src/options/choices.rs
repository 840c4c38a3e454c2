//! An enum for each option that is a choice. Its text is parsed once, when the option is set.

use crate::Key;

/// The value of one option, which [`Options::choice`](crate::Options::choice) finds by its type.
pub trait Choice: Copy + 'static {
    const KEY: Key;

    /// In the order of the option's names.
    const ALL: &[Self];

    fn index(self) -> usize;
}

macro_rules! choices {
    ($($choice:ident for $key:ident { $($variant:ident $name:literal),+ })+) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $choice {
            $($variant),+
        }

        impl $choice {
            pub(crate) const NAMES: &[&str] = &[$($name),+];

            /// As the command line spells it.
            pub fn name(self) -> &'static str {
                Self::NAMES[self.index()]
            }
        }

        impl $crate::choices::Choice for $choice {
            const KEY: $crate::Key = $crate::table::$key;
            const ALL: &[Self] = &[$(Self::$variant),+];

            fn index(self) -> usize {
                self as usize
            }
        }

        impl std::fmt::Display for $choice {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.write_str(self.name())
            }
        }
    )+};
}

pub(crate) use choices;

choices! {
    BeamShape for GEOMETRY { Parallel "parallel", FanFlat "fan-flat", FanCurved "fan-curved", Cone "cone" }
    Support for SUPPORT { Circle "circle", Square "square" }
    AngleUnit for ANGLE_UNIT { Degrees "deg", Radians "rad" }
    LastAngle for LAST_ANGLE { BeforeEnd "before-end", AtEnd "at-end" }
    Flats for FLATS { Average "average", PerView "per-view" }
    Air for AIR { Off "off", Scan "scan", PerView "per-view" }
    Flip for FLIP { None "none", Rows "rows", Channels "channels", Both "both" }
    Direction for DIRECTION { Forward "forward", Reverse "reverse" }
    Likelihood for LIKELIHOOD { Quadratic "quadratic", Poisson "poisson" }
    Prior for PRIOR { QGgmrf "qggmrf", Ggmrf "ggmrf", Lange "lange", None "none" }
    Solver for SOLVER {
        Fbp "fbp", Icd "icd", Sbo "sbo", Multigrid "multigrid", Gca "gca",
        Segment "segment", Cg "cg", Gradient "gradient"
    }
    Init for INIT { Fbp "fbp", Zero "zero" }
    Order for ORDER { Random "random", Raster "raster" }
    Cycle for CYCLE { OneWay "one-way", V "v", Full "full" }
    Instructions for SIMD { Avx512 "avx512", Avx2 "avx2", Neon "neon", Plain "plain" }
    Medium for MEDIUM { Rectangle "rectangle", Disc "disc" }
    LengthUnit for LENGTH_UNIT { Metres "m", Centimetres "cm", Millimetres "mm", Micrometres "um" }
    PhaseUnit for PHASE_UNIT { Radians "rad", Degrees "deg" }
    PhaseSign for PHASE_SIGN { Lag "lag", Lead "lead" }
}
