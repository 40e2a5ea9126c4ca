//! Getting the CPU on time, among hundreds of busy daemons. A thread's children inherit none of this.

/// Gives the calling thread a short time slice, which lets it run as soon as it wakes (Linux 6.12), and
/// where that is allowed the weight of `nice` too.
pub(crate) fn raise(nice: i32) {
    [nice, 0].into_iter().any(|nice| set(libc::SCHED_OTHER, nice, 0));
}

/// Puts the calling thread ahead of every ordinary one, where that is allowed and leaves them another CPU.
///
/// Weight counts only within a session, so `nice` does not keep a command of `meshbed exec` out of the way.
pub(crate) fn raise_to_real_time() {
    let has_cpus = std::thread::available_parallelism().is_ok_and(|cpus| cpus.get() > 1);
    if !(has_cpus && set(libc::SCHED_RR, 0, 1)) {
        raise(-20);
    }
}

fn set(policy: libc::c_int, sched_nice: i32, sched_priority: u32) -> bool {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: policy as u32,
        sched_flags: libc::SCHED_FLAG_RESET_ON_FORK as u64,
        sched_nice,
        sched_priority,
        sched_runtime: 100_000,
        sched_deadline: 0,
        sched_period: 0,
    };
    #[expect(unsafe_code)]
    // SAFETY: the kernel only reads `attributes`, whose size it is told.
    let status = unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &attributes, 0) };
    status == 0
}
