//! The stored types of numbers, and their conversion to `f32`.

use std::fmt;

use half::f16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NumberType {
    pub class: Class,
    pub bits: usize,
    pub big_endian: bool,
}

/// Converts as many stored numbers as the output holds.
pub(crate) type Converter = fn(&[u8], &mut [f32]);

impl NumberType {
    pub fn bytes(self) -> usize {
        self.bits.div_ceil(8)
    }

    /// The greatest value of an integer.
    pub fn saturation(self) -> Option<f32> {
        let bits = match self.class {
            Class::Unsigned => self.bits,
            Class::Signed => self.bits.saturating_sub(1),
            Class::Float => return None,
        };
        Some((2f64.powi(bits as i32) - 1.0) as f32)
    }

    /// A fast conversion, for the types that processors have.
    pub fn converter(self) -> Option<Converter> {
        macro_rules! from {
            ($type:ty) => {
                if self.big_endian {
                    |bytes, out| convert(bytes, out, |one| <$type>::from_be_bytes(one) as f32)
                } else {
                    |bytes, out| convert(bytes, out, |one| <$type>::from_le_bytes(one) as f32)
                }
            };
        }
        Some(match (self.class, self.bits) {
            (Class::Unsigned, 8) => from!(u8),
            (Class::Unsigned, 16) => from!(u16),
            (Class::Unsigned, 32) => from!(u32),
            (Class::Unsigned, 64) => from!(u64),
            (Class::Signed, 8) => from!(i8),
            (Class::Signed, 16) => from!(i16),
            (Class::Signed, 32) => from!(i32),
            (Class::Signed, 64) => from!(i64),
            (Class::Float, 16) if self.big_endian => {
                |bytes, out| convert(bytes, out, |one| f16::from_be_bytes(one).to_f32())
            }
            (Class::Float, 16) => {
                |bytes, out| convert(bytes, out, |one| f16::from_le_bytes(one).to_f32())
            }
            (Class::Float, 32) => from!(f32),
            (Class::Float, 64) => from!(f64),
            _ => return None,
        })
    }
}

fn convert<const BYTES: usize>(bytes: &[u8], out: &mut [f32], value: impl Fn([u8; BYTES]) -> f32) {
    for (out, stored) in out.iter_mut().zip(bytes.as_chunks().0) {
        *out = value(*stored);
    }
}

impl fmt::Display for NumberType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = match self.class {
            Class::Unsigned => "uint",
            Class::Signed => "int",
            Class::Float => "float",
        };
        let order = if self.big_endian && self.bits > 8 { "big-endian " } else { "" };
        write!(out, "{order}{class}{}", self.bits)
    }
}
