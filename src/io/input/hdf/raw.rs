//! The HDF5 calls that its Rust wrapper lacks. Each runs under the wrapper's lock.

use std::ffi::{CStr, CString, c_char, c_int, c_uint, c_void};
use std::ptr::{null, null_mut};

use hdf5::sync::sync;
use hdf5::{Container, Dataset, Dataspace, Datatype, Result, from_id, h5check};
use hdf5_sys::h5::{H5allocate_memory, H5free_memory};
use hdf5_sys::h5i::{H5I_type_t, hid_t};
use hdf5_sys::h5l::{H5L_info2_t, H5L_type_t};
use hdf5_sys::h5p::H5P_DEFAULT;
use hdf5_sys::h5s::{H5S_ALL, H5S_sel_type, H5S_seloper_t};
use hdf5_sys::h5t::{H5T_class_t, H5T_order_t, H5T_sign_t};
use hdf5_sys::{h5a, h5d, h5l, h5p, h5s, h5t, h5z};
use tomostep_base::memory;

use super::selection::{HyperslabAxis, Mapping, Selection};
use crate::input::codec::{FOREIGN_TO_HDF5, Filter, MOST_CHUNK_BYTES};
use crate::input::number::{Class, NumberType};

pub(super) enum Link {
    Hard,
    Soft(String),
    External { file: String, target: String },
}

/// The link of this name, all of whose parents must be hard links.
pub(super) fn link(file: &hdf5::File, name: &str) -> Result<Option<Link>> {
    let Ok(name) = CString::new(name) else { return Ok(None) };
    let (file, name) = (file.id(), name.as_ptr());
    // SAFETY: the name ends in a zero; zeros are a valid `H5L_info2_t`; the value's buffer comes
    // with its length.
    sync(|| unsafe {
        if h5check(h5l::H5Lexists(file, name, H5P_DEFAULT))? == 0 {
            return Ok(None);
        }
        let mut info: H5L_info2_t = std::mem::zeroed();
        h5check(h5l::H5Lget_info2(file, name, &mut info, H5P_DEFAULT))?;
        if info.type_ == H5L_type_t::H5L_TYPE_HARD {
            return Ok(Some(Link::Hard));
        }
        let mut value = vec![0u8; 1 << 16];
        h5check(h5l::H5Lget_val(file, name, value.as_mut_ptr().cast(), value.len(), H5P_DEFAULT))?;
        Ok(Some(if info.type_ == H5L_type_t::H5L_TYPE_SOFT {
            Link::Soft(text(&value))
        } else {
            // A byte of flags, and then two names.
            let mut names = value[1..].split(|&byte| byte == 0).map(text);
            Link::External {
                file: names.next().unwrap_or_default(),
                target: names.next().unwrap_or_default(),
            }
        }))
    })
}

/// The text before the first zero: UTF-8, or else Latin-1.
fn text(bytes: &[u8]) -> String {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    str::from_utf8(bytes)
        .map_or_else(|_| bytes.iter().map(|&b| char::from(b)).collect(), String::from)
}

/// The strings of a dataset or attribute, of fixed or variable length. Empty for other types.
pub(super) fn texts(container: &Container) -> Result<Vec<String>> {
    const MOST_BYTES: usize = 1 << 27;
    const MOST_STRINGS: usize = 1 << 21;
    let stored = container.dtype()?;
    let count = container.get_shape()?.into_iter().fold(1, usize::saturating_mul);
    let (id, is_attribute) = (container.id(), container.id_type() == H5I_type_t::H5I_ATTR);
    // SAFETY: each buffer has room for `count` elements of the type read. The pointers that HDF5
    // writes are null or strings that it allocated and leaves to us to free.
    sync(|| unsafe {
        if h5t::H5Tget_class(stored.id()) != H5T_class_t::H5T_STRING
            || count > MOST_STRINGS
            || !(1..=MOST_BYTES).contains(&count.saturating_mul(stored.size()))
        {
            return Ok(Vec::new());
        }
        let read = |buffer: *mut c_void| {
            h5check(if is_attribute {
                h5a::H5Aread(id, stored.id(), buffer)
            } else {
                h5d::H5Dread(id, stored.id(), H5S_ALL, H5S_ALL, H5P_DEFAULT, buffer)
            })
        };
        if h5t::H5Tis_variable_str(stored.id()) <= 0 {
            let mut bytes =
                memory::filled(count * stored.size(), 0u8).map_err(|it| it.to_string())?;
            read(bytes.as_mut_ptr().cast())?;
            return Ok(bytes.chunks(stored.size()).map(text).collect());
        }
        let mut pointers: Vec<*mut c_char> = vec![null_mut(); count];
        read(pointers.as_mut_ptr().cast())?;
        let take = |pointer: *mut c_char| {
            let taken = (!pointer.is_null()).then(|| text(CStr::from_ptr(pointer).to_bytes()));
            H5free_memory(pointer.cast());
            taken.unwrap_or_default()
        };
        Ok(pointers.into_iter().map(take).collect())
    })
}

/// A numeric type, and whether its bits lie as in a processor's own type of that size.
pub(in crate::input) fn number(stored: &Datatype) -> Option<(NumberType, bool)> {
    let id = stored.id();
    // SAFETY: these calls take only ids, which HDF5 checks.
    sync(|| unsafe {
        let class = match h5t::H5Tget_class(id) {
            H5T_class_t::H5T_FLOAT => Class::Float,
            H5T_class_t::H5T_INTEGER => match h5t::H5Tget_sign(id) {
                H5T_sign_t::H5T_SGN_NONE => Class::Unsigned,
                _ => Class::Signed,
            },
            _ => return None,
        };
        let (bits, order) = (h5t::H5Tget_precision(id), h5t::H5Tget_order(id));
        let big_endian = order == H5T_order_t::H5T_ORDER_BE;
        let is_plain = bits == 8 * stored.size()
            && (big_endian || order == H5T_order_t::H5T_ORDER_LE)
            && (class != Class::Float
                || [(16, 15), (32, 127), (64, 1023)].contains(&(bits, h5t::H5Tget_ebias(id))));
        (stored.size() <= 16).then_some((NumberType { class, bits, big_endian }, is_plain))
    })
}

pub(super) fn pipeline(dataset: &Dataset) -> Result<Vec<Filter>> {
    let creation = dataset.dcpl()?;
    let list = creation.id();
    // SAFETY: the buffer of parameters comes with its length; the other outputs may be null.
    sync(|| unsafe {
        let stage = |stage| {
            let mut parameters = vec![0; 16];
            let (mut count, to) = (parameters.len(), parameters.as_mut_ptr());
            let id = h5p::H5Pget_filter2(
                list,
                stage as c_uint,
                &mut 0,
                &mut count,
                to,
                0,
                null_mut(),
                null_mut(),
            );
            parameters.truncate(count);
            Ok(Filter { id: h5check(id)?, parameters })
        };
        (0..h5check(h5p::H5Pget_nfilters(list))?).map(stage).collect()
    })
}

/// Whether HDF5 lists a dataset's chunks at their true places. It does not for an extensible
/// array whose unlimited axis is not the first.
pub(in crate::input) fn lists_chunks_truly(
    dataset: &Dataset,
    most_shape: &[Option<usize>],
) -> bool {
    const EXTENSIBLE_ARRAY: c_uint = 4;
    let mut index = EXTENSIBLE_ARRAY;
    // SAFETY: the call writes one integer.
    sync(|| unsafe { h5d::H5Dget_chunk_index_type(dataset.id(), &mut index) });
    index != EXTENSIBLE_ARRAY || most_shape.first() == Some(&None)
}

/// Whether the chunk that starts at this index was written.
pub(in crate::input) fn has_chunk(dataset: &Dataset, index: &[u64]) -> bool {
    unsafe extern "C" {
        fn H5Dget_chunk_storage_size(dataset: hid_t, index: *const u64, bytes: *mut u64) -> c_int;
    }
    let mut bytes = 0;
    index.len() == dataset.ndim()
        // SAFETY: the index has the dataset's rank, and the call writes one integer.
        && sync(|| unsafe { H5Dget_chunk_storage_size(dataset.id(), index.as_ptr(), &mut bytes) }) >= 0
        && bytes > 0
}

/// Numbers of any stored type, from their bytes.
pub(in crate::input) fn convert(stored: &Datatype, mut bytes: Vec<u8>) -> Result<Vec<f64>> {
    let (count, double) = (bytes.len() / stored.size().max(1), Datatype::from_type::<f64>()?);
    bytes.resize(bytes.len().max(count * size_of::<f64>()), 0);
    let buffer = bytes.as_mut_ptr().cast();
    // SAFETY: the buffer has room for `count` elements of either type.
    sync(|| unsafe {
        h5check(h5t::H5Tconvert(stored.id(), double.id(), count, buffer, null_mut(), H5P_DEFAULT))
    })?;
    Ok(bytes.as_chunks().0[..count].iter().copied().map(f64::from_ne_bytes).collect())
}

/// Whether we or the bundled HDF5 can undo a filter. Plugins are never looked for: they would
/// bring another copy of HDF5 into the process.
pub(super) fn can_decode(filter: &Filter) -> bool {
    filter.is_decoded_here()
        || [h5z::H5Z_FILTER_NBIT, h5z::H5Z_FILTER_SCALEOFFSET].contains(&filter.id)
}

/// Lends HDF5 our decoders, for the datasets that it reads itself.
pub(super) fn lend_filters() {
    unsafe extern "C" fn decode<const WHICH: usize>(
        flags: c_uint,
        count: usize,
        parameters: *const c_uint,
        length: usize,
        capacity: *mut usize,
        buffer: *mut *mut c_void,
    ) -> usize {
        // SAFETY: HDF5 passes `count` parameters and a buffer of its own with `length` bytes,
        // which a filter may replace with another from its allocator.
        unsafe {
            if flags & h5z::H5Z_FLAG_REVERSE == 0 || (*buffer).is_null() {
                return 0;
            }
            let parameters = (0..count).map(|index| *parameters.add(index)).collect();
            let filter = Filter { id: FOREIGN_TO_HDF5[WHICH], parameters };
            let input = std::slice::from_raw_parts((*buffer).cast(), length);
            let decoded = std::panic::catch_unwind(|| filter.decode(input, MOST_CHUNK_BYTES));
            let Ok(Ok(output)) = decoded else { return 0 };
            let replacement = H5allocate_memory(output.len(), 0);
            if replacement.is_null() {
                return 0;
            }
            replacement.cast::<u8>().copy_from_nonoverlapping(output.as_ptr(), output.len());
            H5free_memory(buffer.replace(replacement));
            *capacity = output.len();
            output.len()
        }
    }
    let decoders = [decode::<0>, decode::<1>, decode::<2>];
    for (id, decoder) in FOREIGN_TO_HDF5.into_iter().zip(decoders) {
        let class = h5z::H5Z_class2_t {
            version: h5z::H5Z_CLASS_T_VERS as _,
            id,
            decoder_present: 1,
            filter: Some(decoder),
            ..Default::default()
        };
        // SAFETY: HDF5 copies the class, whose one pointer is to a function.
        sync(|| unsafe { h5z::H5Zregister((&raw const class).cast()) });
    }
}

/// Reads a box of a dataset in C order, converted by HDF5.
pub(in crate::input) fn read_box(
    dataset: &Dataset,
    origin: &[usize],
    size: &[usize],
    out: &mut [f32],
) -> Result<()> {
    let (from, to) = (dataset.space()?, Dataspace::try_new(size)?);
    if from.ndim() != origin.len() || to.ndim() != origin.len() || to.size() != out.len() {
        return Err("its shape has changed".into());
    }
    let float = Datatype::from_type::<f32>()?;
    let [start, count] =
        [origin, size].map(|all| all.iter().map(|&n| n as u64).collect::<Vec<_>>());
    // SAFETY: `start` and `count` have the dataset's rank, and `out` has the size of `to`.
    sync(|| unsafe {
        let set = H5S_seloper_t::H5S_SELECT_SET;
        h5check(h5s::H5Sselect_hyperslab(
            from.id(),
            set,
            start.as_ptr(),
            null(),
            count.as_ptr(),
            null(),
        ))?;
        let buffer = out.as_mut_ptr().cast();
        h5check(h5d::H5Dread(dataset.id(), float.id(), to.id(), from.id(), H5P_DEFAULT, buffer))
    })?;
    Ok(())
}

pub(in crate::input) fn mappings(dataset: &Dataset) -> Result<Vec<Mapping>> {
    let creation = dataset.dcpl()?;
    let list = creation.id();
    // SAFETY: each name's buffer comes with its length.
    sync(|| unsafe {
        let mut count = 0;
        h5check(h5p::H5Pget_virtual_count(list, &mut count))?;
        let mapping = |index| {
            let [mut file, mut name] = [[0u8; 4096]; 2];
            h5check(h5p::H5Pget_virtual_filename(
                list,
                index,
                file.as_mut_ptr().cast(),
                file.len(),
            ))?;
            h5check(h5p::H5Pget_virtual_dsetname(
                list,
                index,
                name.as_mut_ptr().cast(),
                name.len(),
            ))?;
            Ok(Mapping {
                file: text(&file),
                dataset: text(&name),
                from: take_selection(h5p::H5Pget_virtual_srcspace(list, index))?,
                to: take_selection(h5p::H5Pget_virtual_vspace(list, index))?,
            })
        };
        (0..count).map(mapping).collect()
    })
}

/// Reads the selection of a new dataspace, and closes it.
fn take_selection(id: hid_t) -> Result<Selection> {
    // SAFETY: nothing else owns the id; each of the four buffers has the dataspace's rank, and
    // the list of blocks has room for two corners of each.
    sync(|| unsafe {
        let space: Dataspace = from_id(h5check(id)?)?;
        Ok(match h5s::H5Sget_select_type(id) {
            H5S_sel_type::H5S_SEL_ALL => Selection::All,
            H5S_sel_type::H5S_SEL_HYPERSLABS if h5s::H5Sis_regular_hyperslab(id) > 0 => {
                let mut all: [Vec<u64>; 4] = std::array::from_fn(|_| vec![0; space.ndim()]);
                let [start, step, count, block] = all.each_mut().map(|one| one.as_mut_ptr());
                h5check(h5s::H5Sget_regular_hyperslab(id, start, step, count, block))?;
                let stride = |axis: usize| {
                    let [start, step, count, block] = all.each_ref().map(|one| one[axis] as usize);
                    HyperslabAxis { start, step, count, block }
                };
                Selection::Regular((0..space.ndim()).map(stride).collect())
            }
            H5S_sel_type::H5S_SEL_HYPERSLABS => {
                let (rank, count) = (space.ndim(), h5check(h5s::H5Sget_select_hyper_nblocks(id))?);
                let mut corners = memory::filled((count as usize).saturating_mul(2 * rank), 0u64)
                    .map_err(|cause| cause.to_string())?;
                h5check(h5s::H5Sget_select_hyper_blocklist(
                    id,
                    0,
                    count as u64,
                    corners.as_mut_ptr(),
                ))?;
                let along = |axis: usize| {
                    let ends = |block: &[u64]| [block[axis] as usize, block[rank + axis] as usize];
                    corners.chunks(2 * rank).map(ends).collect()
                };
                Selection::Blocks((0..rank).map(along).collect(), space.selection_size())
            }
            _ => Selection::Blocks(vec![Vec::new(); space.ndim()], space.selection_size()),
        })
    })
}
