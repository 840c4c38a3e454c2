//! Types of samples
//!
//! Detector frames come as `const void *samples`, with their `length` in samples and one of these
//! types, in the host's byte order. An integer at its type's greatest value counts as saturated.

/// uint8_t
pub const TOMOSTEP_UINT8: i32 = 1;
/// uint16_t
pub const TOMOSTEP_UINT16: i32 = 2;
/// uint32_t
pub const TOMOSTEP_UINT32: i32 = 3;
/// int8_t
pub const TOMOSTEP_INT8: i32 = 4;
/// int16_t
pub const TOMOSTEP_INT16: i32 = 5;
/// int32_t
pub const TOMOSTEP_INT32: i32 = 6;
/// float
pub const TOMOSTEP_FLOAT32: i32 = 7;
/// double
pub const TOMOSTEP_FLOAT64: i32 = 8;

pub(super) trait Sample: Copy + Send + Sync + 'static {
    const SATURATION: Option<f32>;

    fn to_f32(self) -> f32;

    fn tagged(samples: &[Self]) -> crate::Samples<'_>;
}

macro_rules! sample {
    ($($type:ty, $variant:ident, $saturation:expr;)+) => {$(
        impl Sample for $type {
            const SATURATION: Option<f32> = $saturation;

            fn to_f32(self) -> f32 {
                self as f32
            }

            fn tagged(samples: &[Self]) -> crate::Samples<'_> {
                crate::Samples::$variant(samples)
            }
        }
    )+};
}

sample! {
    u8, U8, Some(u8::MAX as f32);
    u16, U16, Some(u16::MAX as f32);
    u32, U32, Some(u32::MAX as f32);
    i8, I8, Some(i8::MAX as f32);
    i16, I16, Some(i16::MAX as f32);
    i32, I32, Some(i32::MAX as f32);
    f32, F32, None;
    f64, F64, None;
}

/// Evaluates `$body`, a `Result`, with the pointer `$samples` cast to the type that `$code` names.
macro_rules! typed {
    ($samples:ident, $code:expr, $body:expr) => {
        $crate::ffi::samples::typed!($samples, $code, $body;
            TOMOSTEP_UINT8 u8, TOMOSTEP_UINT16 u16, TOMOSTEP_UINT32 u32, TOMOSTEP_INT8 i8,
            TOMOSTEP_INT16 i16, TOMOSTEP_INT32 i32, TOMOSTEP_FLOAT32 f32, TOMOSTEP_FLOAT64 f64)
    };
    ($samples:ident, $code:expr, $body:expr; $($constant:ident $type:ty),+) => {
        match $code {
            $($crate::ffi::samples::$constant => {
                let $samples = $samples.cast::<$type>();
                $body
            })+
            other => Err(tomostep_base::error!(Argument, "{other} is not a type of sample")),
        }
    };
}

pub(super) use typed;
