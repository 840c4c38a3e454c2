//! The caller's pointers: all are checked and dereferenced here.
//!
//! Only a C caller can make these types, as arguments. It promises what the header asks: a pointer
//! that is not null leads to as many values as its length says, which nothing else writes during
//! the call, or during the loan of frames. Null and misaligned pointers are refused.

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::path::Path;
use std::slice;

use tomostep_base::{Result, ensure, error};
use tomostep_platform::files::path_from_bytes;

/// `const T *`
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct In<T>(*const T);

// SAFETY: it is only read through, like a shared reference.
unsafe impl<T: Sync> Send for In<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Sync> Sync for In<T> {}

/// `T *`
#[repr(transparent)]
pub(super) struct Out<T>(*mut T);

/// A checked place for one result, so that a call can refuse it before doing anything.
pub(super) struct Place<T>(*mut T);

/// The `void *` that a callback gets back.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Context(*mut c_void);

// SAFETY: the library only hands the pointer back, and the header says on which threads.
unsafe impl Send for Context {}
// SAFETY: as for `Send`.
unsafe impl Sync for Context {}

fn check<T>(pointer: *const T, length: usize, name: &str) -> Result<()> {
    ensure!(!pointer.is_null(), Argument, "'{name}' is a null pointer");
    ensure!(pointer.is_aligned(), Argument, "'{name}' is not aligned to {} bytes", align_of::<T>());
    let most = isize::MAX as usize / size_of::<T>();
    ensure!(length <= most, Argument, "'{name}' cannot hold {length} values");
    Ok(())
}

impl<T> In<T> {
    pub fn slice(&self, length: usize, name: &str) -> Result<&[T]> {
        check(self.0, length, name)?;
        // SAFETY: checked above, and the caller promises the length.
        Ok(unsafe { slice::from_raw_parts(self.0, length) })
    }

    /// The values, `N` at a time. `each` says what a group holds.
    pub fn groups<const N: usize>(
        &self,
        length: usize,
        name: &str,
        each: &str,
    ) -> Result<&[[T; N]]> {
        let (groups, rest) = self.slice(length, name)?.as_chunks();
        ensure!(rest.is_empty(), Argument, "'{name}' holds {length} values, not {each} for each");
        Ok(groups)
    }

    pub fn cast<U>(self) -> In<U> {
        In(self.0.cast())
    }
}

impl In<c_char> {
    pub fn text(&self, name: &str) -> Result<&str> {
        let bytes = self.bytes(name)?;
        str::from_utf8(bytes).map_err(|_| error!(Argument, "'{name}' is not UTF-8"))
    }

    /// Any bytes make a path on Unix, whatever their encoding.
    pub fn path(&self) -> Result<&Path> {
        path_from_bytes(self.bytes("path")?).ok_or_else(|| error!(Argument, "'path' is not UTF-8"))
    }

    fn bytes(&self, name: &str) -> Result<&[u8]> {
        check(self.0, 1, name)?;
        // SAFETY: not null, and the caller promises a terminating zero.
        Ok(unsafe { CStr::from_ptr(self.0) }.to_bytes())
    }
}

impl<T> Out<T> {
    pub fn place(self, name: &str) -> Result<Place<T>> {
        check(self.0, 1, name)?;
        Ok(Place(self.0))
    }

    /// For numbers only, of which any bits are a value.
    pub fn slice(&mut self, length: usize, name: &str) -> Result<&mut [T]> {
        check(self.0, length, name)?;
        // SAFETY: checked above, and the caller promises the length.
        Ok(unsafe { slice::from_raw_parts_mut(self.0, length) })
    }

    /// Like [`Self::slice`], for a call that also reads `input`.
    pub fn slice_apart(&mut self, length: usize, name: &str, input: &[T]) -> Result<&mut [T]> {
        let (start, end) = (self.0.cast_const(), self.0.wrapping_add(length).cast_const());
        let input = input.as_ptr_range();
        ensure!(end <= input.start || input.end <= start, Argument, "'{name}' overlaps the input");
        self.slice(length, name)
    }
}

impl Out<c_char> {
    /// Hands text over by the header's rule. Returns whether it was copied, and not just measured.
    pub fn put_text(self, capacity: usize, length: Out<usize>, text: &str) -> Result<bool> {
        self.put_pieces(capacity, length, || [text].into_iter())
    }

    /// The same for a text in pieces, without allocating.
    pub fn put_pieces<'a, Pieces: Iterator<Item = &'a str>>(
        self,
        capacity: usize,
        length: Out<usize>,
        pieces: impl Fn() -> Pieces,
    ) -> Result<bool> {
        let (measuring, total) = (self.0.is_null() && capacity == 0, pieces().map(str::len).sum());
        let length = (measuring || !length.0.is_null()).then(|| length.place("length"));
        let length = length.transpose()?;
        if !measuring {
            let needed = total + 1;
            let mut bytes = Out(self.0.cast::<u8>());
            let bytes = bytes.slice(capacity.min(needed), "text")?;
            ensure!(needed <= capacity, Argument, "the text needs {needed} bytes, not {capacity}");
            let text = pieces().flat_map(str::bytes).chain([0]);
            bytes.iter_mut().zip(text).for_each(|(place, byte)| *place = byte);
        }
        if let Some(length) = length {
            length.put(total);
        }
        Ok(!measuring)
    }
}

impl<T> Place<T> {
    pub fn put(self, value: T) {
        // SAFETY: checked when the place was made.
        unsafe { self.0.write(value) }
    }
}

/// A C struct whose first field is its own size, as a `usize`.
///
/// # Safety
/// The type must be `repr(C)`, start with that field, and be no smaller than `FIRST_SIZE`. Any bits
/// must make a value of it.
pub(super) unsafe trait Growing {
    /// The size of the struct when it was first released.
    const FIRST_SIZE: usize;
}

impl<T: Growing> In<T> {
    /// The fields that both the caller and the library know. Any others are 0.
    pub fn known_fields(&self, name: &str) -> Result<T> {
        check(self.0, 1, name)?;
        // SAFETY: the pointer is checked, and the struct starts with a `usize` that the caller set.
        let size = unsafe { self.0.cast::<usize>().read() };
        ensure!(size >= T::FIRST_SIZE, Argument, "the struct's size is {size}; set it by sizeof");
        let mut value = MaybeUninit::<T>::zeroed();
        // SAFETY: both structs have the bytes that are copied, and any bits make a `T`.
        unsafe {
            value
                .as_mut_ptr()
                .cast::<u8>()
                .copy_from_nonoverlapping(self.0.cast(), size.min(size_of::<T>()));
            Ok(value.assume_init())
        }
    }
}

impl<T: Growing> Place<T> {
    /// Writes the fields that both the caller and the library know, and leaves the size alone.
    pub fn put_known_fields(self, value: T) -> Result<()> {
        // SAFETY: the place is checked, and the struct starts with a `usize` that the caller set.
        let size = unsafe { self.0.cast::<usize>().read() };
        ensure!(size >= T::FIRST_SIZE, Argument, "the struct's size is {size}; set it by sizeof");
        let (from, to) = ((&raw const value).cast::<u8>(), self.0.cast::<u8>());
        let (start, end) = (size_of::<usize>(), size.min(size_of::<T>()));
        // SAFETY: both structs are at least `end` bytes long, and `value` is a local.
        unsafe { to.add(start).copy_from_nonoverlapping(from.add(start), end - start) };
        Ok(())
    }
}

/// Three places for the sides of an array.
pub(super) fn shape_places(sides: [Out<usize>; 3]) -> Result<impl FnOnce([usize; 3])> {
    let [first, second, third] = sides.map(|side| side.place("shape"));
    let places = [first?, second?, third?];
    Ok(move |shape: [usize; 3]| places.into_iter().zip(shape).for_each(|(at, side)| at.put(side)))
}
