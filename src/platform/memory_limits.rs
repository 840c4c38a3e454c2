//! The memory that is left under each limit that Linux sets.

use std::fs::read_to_string;
use std::path::Path;

/// `None` where there is no /proc.
pub(super) fn least_room() -> Option<u64> {
    let of_machine = field(Path::new("/proc/meminfo"), "MemAvailable:").map(|kb| kb * 1024);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let in_groups = free_in_groups(&groups, Path::new("/sys/fs/cgroup"));
    [of_machine, in_groups, free_in_process(Path::new("/proc/self"))].into_iter().flatten().min()
}

/// The room under `ulimit -v` and `ulimit -d`, as batch systems set them.
fn free_in_process(folder: &Path) -> Option<u64> {
    let room = |(limit, used)| {
        let used = field(&folder.join("status"), used).unwrap_or(0) * 1024;
        Some(field(&folder.join("limits"), limit)?.saturating_sub(used))
    };
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
        .into_iter()
        .filter_map(room)
        .min()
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
            // Past memory.high a process is not killed, but slowed to a crawl.
            let limit = [limit, "memory.high"].into_iter().filter_map(|file| read(file, "")).min();
            Some(limit?.saturating_sub(used))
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

    fn folder_of(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        root
    }

    fn free(membership: &str, files: &[(&str, &str)]) -> Option<u64> {
        free_in_groups(membership, folder_of(files).path())
    }

    #[test]
    fn the_throttling_limit_binds_where_it_is_the_lower() {
        let files = [("job/memory.max", "max\n"), ("job/memory.high", "300\n")];
        assert_eq!(free("0::/job\n", &files), Some(300));
    }

    #[test]
    fn a_limit_on_the_address_space_counts_what_is_mapped() {
        let limits = "Max data size  unlimited  unlimited  bytes\nMax address space  9216  unlimited  bytes\n";
        let process =
            folder_of(&[("limits", limits), ("status", "VmSize:\t 4 kB\nVmData:\t 1 kB\n")]);
        assert_eq!(free_in_process(process.path()), Some(5120));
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
