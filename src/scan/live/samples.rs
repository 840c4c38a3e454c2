//! Frames in the caller's own number type.

use std::ops::Range;

use crate::binning::Binning;

/// Detector values, as (row, channel) in C order. An integer at its type's maximum is taken for
/// saturated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Samples<'a> {
    /// Unsigned 8-bit integers.
    U8(&'a [u8]),
    /// Unsigned 16-bit integers.
    U16(&'a [u16]),
    /// Unsigned 32-bit integers.
    U32(&'a [u32]),
    /// Signed 8-bit integers.
    I8(&'a [i8]),
    /// Signed 16-bit integers.
    I16(&'a [i16]),
    /// Signed 32-bit integers.
    I32(&'a [i32]),
    /// Single-precision numbers.
    F32(&'a [f32]),
    /// Double-precision numbers.
    F64(&'a [f64]),
}

/// Evaluates an expression for the slice inside, with the variant and its saturated value.
macro_rules! with_slice {
    ($samples:expr, |$slice:ident, $variant:pat, $saturated:pat_param| $body:expr) => {
        with_slice!(@ $samples, $slice, $variant, $saturated, $body;
            U8 u8 U16 u16 U32 u32 I8 i8 I16 i16 I32 i32 F32 f32 F64 f64)
    };
    (@ $samples:expr, $slice:ident, $variant:pat, $saturated:pat_param, $body:expr;
     $($name:ident $type:ident)+) => {
        match $samples {
            $(Samples::$name($slice) => {
                let ($variant, $saturated) = (Samples::$name, $type::MAX as f32);
                $body
            })+
        }
    };
}

impl Samples<'_> {
    pub(crate) fn len(self) -> usize {
        with_slice!(self, |values, _, _| values.len())
    }

    pub(crate) fn part(self, range: Range<usize>) -> Self {
        with_slice!(self, |values, variant, _| variant(&values[range]))
    }

    /// Copies some rows of the binned frame out. Saturated pixels become NaN.
    #[allow(clippy::unnecessary_cast)] // One of the types is `f32` itself.
    pub(super) fn copy_rows(self, binning: Binning, rows: &[usize], out: &mut [f32]) {
        with_slice!(self, |values, _, saturated| {
            copy_rows(values, binning, rows, out, |value| {
                if (value as f32) < saturated { value as f32 } else { f32::NAN }
            })
        })
    }
}

fn copy_rows<T: Copy>(
    frame: &[T],
    binning: Binning,
    rows: &[usize],
    out: &mut [f32],
    widen: impl Fn(T) -> f32,
) {
    let ([height, width], channels) = (binning.bin, binning.detector[1]);
    for (row, out) in rows.iter().zip(out.chunks_exact_mut(out.len() / rows.len())) {
        // With a stride, the last row may end before the next would start.
        let bin_row = &frame[row * height * channels..];
        if binning.area() == 1 {
            out.iter_mut().zip(bin_row).for_each(|(out, &value)| *out = widen(value));
            continue;
        }
        out.fill(0.0);
        for line in bin_row.chunks(channels).take(height) {
            for (sum, bin) in out.iter_mut().zip(line.chunks_exact(width)) {
                *sum += bin.iter().map(|&value| widen(value)).sum::<f32>();
            }
        }
    }
}
