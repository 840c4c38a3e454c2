//! What the machine has to offer.

use std::fs::read_to_string;
use std::path::Path;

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
    let of_machine = field(Path::new("/proc/meminfo"), "MemAvailable:").map(|kb| kb * 1024);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    of_machine.into_iter().chain(free_in_groups(&groups, Path::new("/sys/fs/cgroup"))).min()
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

/// The least room in the process's control groups and their parents, where containers and batch
/// systems set their limits.
fn free_in_groups(membership: &str, root: &Path) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, [limit, usage, prefix]) = if controllers.is_empty() {
            (root.to_owned(), ["memory.max", "memory.current", ""])
        } else if controllers.split(',').any(|name| name == "memory") {
            (root.join("memory"), ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_"])
        } else {
            return None;
        };
        let room = |group: &Path| {
            let read = |file, name: &str| field(&mount.join(group).join(file), name);
            // Cached files count as used, but give way.
            let cached = ["active_file ", "inactive_file "]
                .map(|name| read("memory.stat", &format!("{prefix}{name}")).unwrap_or(0));
            let used = read(usage, "").unwrap_or(0).saturating_sub(cached.iter().sum());
            Some(read(limit, "")?.saturating_sub(used))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(room).min()
    };
    membership.lines().filter_map(of_line).min()
}

/// The number on the first line of a file that starts with `name`.
fn field(file: &Path, name: &str) -> Option<u64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn free(membership: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        free_in_groups(membership, root.path())
    }

    #[test]
    fn a_parent_groups_limit_binds_and_its_cache_is_free() {
        let files = [
            ("job/step/memory.max", "max\n"),
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "700\n"),
            ("job/memory.stat", "anon 400\ninactive_file 200\nactive_file 100\n"),
        ];
        assert_eq!(free("0::/job/step\n", &files), Some(600));
        assert_eq!(free("0::/other\n", &files), None);
    }

    #[test]
    fn a_version_1_container_sees_its_limit_at_the_root() {
        let files =
            [("memory/memory.limit_in_bytes", "500\n"), ("memory/memory.usage_in_bytes", "80\n")];
        assert_eq!(free("5:cpu,cpuacct:/box/1\n4:memory:/box/1\n", &files), Some(420));
    }
}
