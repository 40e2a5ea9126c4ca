//! Getting the CPU on time, among hundreds of busy daemons.

/// Gives the calling thread a short time slice, which lets it run as soon as it wakes (Linux 6.12), and
/// where that is allowed the weight of `nice` too. Its children inherit neither.
pub(crate) fn raise(nice: i32) {
    [nice, 0].into_iter().any(|sched_nice| {
        let attributes = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: libc::SCHED_OTHER as u32,
            sched_flags: libc::SCHED_FLAG_RESET_ON_FORK as u64,
            sched_nice,
            sched_priority: 0,
            sched_runtime: 100_000,
            sched_deadline: 0,
            sched_period: 0,
        };
        #[expect(unsafe_code)]
        // SAFETY: the kernel only reads `attributes`, whose size it is told.
        let status = unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &attributes, 0) };
        status == 0
    });
}
