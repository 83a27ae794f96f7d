//! File systems that lack what ext4 has. The kernel is made to refuse the calls, for one thread.

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use super::*;

/// From now on, these system calls of this thread end so.
pub fn intercept(calls: &[libc::c_long], action: SeccompAction) {
    let rules = calls.iter().map(|&call| (call, Vec::new())).collect();
    let machine = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, action, machine).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

#[test]
fn a_pass_is_saved_whole_whatever_the_file_system_lacks() {
    use libc::*;
    #[cfg(target_arch = "x86_64")]
    const RENAMES: &[c_long] = &[SYS_rename, SYS_renameat, SYS_renameat2, SYS_linkat];
    #[cfg(not(target_arch = "x86_64"))]
    const RENAMES: &[c_long] = &[SYS_renameat2, SYS_linkat];
    let lacks: [&[(&[c_long], c_int)]; 6] = [
        &[(&[SYS_renameat2], EINVAL), (&[SYS_linkat], EPERM)],
        &[(RENAMES, EOPNOTSUPP)],
        &[(&[SYS_fsync], EINVAL)],
        &[(&[SYS_flock], ENOLCK)],
        &[(&[SYS_statfs], ENOSYS)],
        &[(&[SYS_ftruncate, SYS_pwrite64], EOPNOTSUPP)],
    ];
    for lack in lacks {
        let on_that_file_system = move || {
            for (calls, errno) in lack {
                intercept(calls, SeccompAction::Errno(errno.cast_unsigned()));
            }
            let (folder, archive) = fresh();
            let pass = fill(&archive, 1).remove(0);
            let record: PassRecord = read_json(&pass.join("pass.json")).unwrap();
            assert_eq!((record.pictures.len(), record.recordings.len()), (1, 1));
            assert_eq!(layout::files(&pass).len(), 5);
            let again = save_picture(&pass, &ramp(60, 0.0), &from_iss(0), Rendering::default());
            assert!(
                again
                    .unwrap()
                    .path
                    .ends_with("20261112T100000Z_iss_robot8bw-2.png")
            );
            let summary = crate::stack::update(folder.path(), sstv::Denoise::Off, &false.into());
            assert_eq!(summary.unwrap().added, 2);

            assert!(is_locked(folder.path()));
            assert!(Archive::open(folder.path()).is_err_and(|error| error.is::<InUse>()));
        };
        let outcome = std::thread::spawn(on_that_file_system).join();
        assert!(outcome.is_ok(), "{lack:?}");
    }
}
