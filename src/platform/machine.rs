//! What the machine has to offer.

use std::fs::read_to_string;

/// The threads to use when the caller does not say. Affinity and cgroup quotas count.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The threads for one of several processes, which may or may not be bound to cores of their own.
pub fn share_of_cores(processes: usize) -> usize {
    let list = read_to_string("/proc/cpuinfo").unwrap_or_default();
    let all = list.lines().filter(|line| line.starts_with("processor")).count().max(cores());
    (all / processes).clamp(1, cores())
}

/// The bytes that could be taken now without being killed, where the system tells.
pub fn free_memory() -> Option<u64> {
    #[cfg(not(windows))]
    return crate::memory_limits::least_room();
    #[cfg(windows)]
    {
        use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};
        let mut status =
            MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
        // SAFETY: the struct states its own length.
        let is_known = unsafe { GlobalMemoryStatusEx(&mut status) } != 0;
        // The second is what this process may still commit.
        is_known.then(|| status.ullAvailPhys.min(status.ullAvailPageFile))
    }
}

/// The machine's name on its network; empty if it has none.
pub fn name() -> String {
    #[cfg(unix)]
    {
        let mut name = [0u8; 256];
        // SAFETY: the call writes no more than it is told, and the last zero stays.
        unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
        String::from_utf8_lossy(name.split(|&byte| byte == 0).next().unwrap_or_default()).into()
    }
    #[cfg(not(unix))]
    std::env::var("COMPUTERNAME").unwrap_or_default()
}

/// Whether a process of this machine may still be running. In doubt, it is.
pub fn is_running(process: u32) -> bool {
    #[cfg(unix)]
    {
        let Ok(process @ 1..) = libc::pid_t::try_from(process) else { return false };
        // SAFETY: signal 0 is never sent; the call only looks the process up.
        let is_found = unsafe { libc::kill(process, 0) } == 0;
        is_found || std::io::Error::last_os_error().raw_os_error() != Some(libc::ESRCH)
    }
    #[cfg(windows)]
    {
        use windows_sys::Win32::Foundation::{
            CloseHandle, ERROR_INVALID_PARAMETER, GetLastError, WAIT_OBJECT_0,
        };
        use windows_sys::Win32::System::Threading::{
            OpenProcess, PROCESS_SYNCHRONIZE, WaitForSingleObject,
        };
        // SAFETY: the calls take no pointers, and the handle is closed once.
        unsafe {
            let handle = OpenProcess(PROCESS_SYNCHRONIZE, 0, process);
            if handle.is_null() {
                return GetLastError() != ERROR_INVALID_PARAMETER;
            }
            let has_ended = WaitForSingleObject(handle, 0) == WAIT_OBJECT_0;
            CloseHandle(handle);
            !has_ended
        }
    }
}

/// Hands freed memory back to the system. glibc would keep it for the thread that took it, and
/// the next slab's threads would take more.
pub fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes no pointers, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Makes the allocator hand large arrays back as they are freed. By default glibc learns to keep
/// arrays of up to 32 MB for each thread. This sets the whole process, so a library must not call it.
pub fn keep_no_freed_arrays() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes no pointers, and locks the allocator while it sets the threshold.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
    }
}
