//! The guest's first process: it sets the guest up, starts the job, and reports to the host.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{OpenOptionsExt, chroot, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Context;
use meshbed_daemon::linux::sysctl;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::mount::{MsFlags, mount};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::stat::Mode;
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, mkfifo};

use super::channel::{Message, Stream};
use super::{Job, initramfs};

pub(super) const ROOT_TAG: &str = "root";
pub(super) const OUTPUT_TAG: &str = "output";
const EVENTS: &str = "/dev/meshbed-events";
const NINE_P: &str = "trans=virtio,version=9p2000.L,msize=512000";

/// Whether this process is a guest's init.
pub fn is_init() -> bool {
    std::process::id() == 1 && std::env::args_os().next().is_some_and(|name| name == initramfs::INIT)
}

/// Whether this process runs in a guest.
pub fn is_guest() -> bool {
    Path::new(EVENTS).exists()
}

/// In a guest, a pipe to the host.
pub fn events() -> io::Result<File> {
    File::options().write(true).open(EVENTS)
}

/// Does a guest's whole work, and turns it off.
pub fn init() {
    if let Err(error) = run() {
        eprintln!("error: {error:#}");
    }
    // Returning would make the kernel panic, and bury that message.
    nix::sys::reboot::reboot(nix::sys::reboot::RebootMode::RB_AUTOBOOT).ok();
}

fn run() -> anyhow::Result<()> {
    let job: Job = serde_json::from_slice(&fs::read(initramfs::JOB)?)?;
    load_modules()?;
    mount_files(&job)?;
    // The defaults suit one network stack, and a lab has one for each node.
    for family in ["ipv4", "ipv6"] {
        for limit in ["gc_thresh2", "gc_thresh3"] {
            sysctl::set(&format!("net.{family}.neigh.default.{limit}"), "65536")?;
        }
    }
    sysctl::set("net.core.netdev_max_backlog", "1000000")?;
    setrlimit(Resource::RLIMIT_NOFILE, 1024, 1 << 20)?;
    supervise(&job, open_port()?)
}

fn load_modules() -> anyhow::Result<()> {
    let mut files: Vec<_> =
        fs::read_dir(initramfs::MODULES).into_iter().flatten().flatten().map(|e| e.path()).collect();
    files.sort();
    for file in files {
        let name = file.extension().unwrap_or_default();
        let options = if name == "mac80211_hwsim" { c"radios=0" } else { c"" };
        let loaded = nix::kmod::init_module(&fs::read(&file)?, options);
        loaded.with_context(|| format!("cannot load the module {}", name.display()))?;
    }
    Ok(())
}

fn mount_at(source: &str, at: impl AsRef<Path>, kind: &str, options: &str) -> anyhow::Result<()> {
    let at = at.as_ref();
    fs::create_dir_all(at).with_context(|| format!("cannot make {}", at.display()))?;
    let mounted = mount(Some(source), at, Some(kind), MsFlags::empty(), Some(options));
    mounted.with_context(|| format!("cannot mount {kind} on {}", at.display()))
}

/// Makes the host's files the guest's own.
fn mount_files(job: &Job) -> anyhow::Result<()> {
    mount_at(ROOT_TAG, "/host", "9p", &format!("{NINE_P},cache=loose,ro"))?;
    mount_at("tmpfs", "/changes", "tmpfs", "mode=755")?;
    ["/changes/files", "/changes/work"].into_iter().try_for_each(fs::create_dir)?;
    mount_at("overlay", "/new", "overlay", "lowerdir=/host,upperdir=/changes/files,workdir=/changes/work")?;
    std::env::set_current_dir("/new")?;
    mount(Some("."), "/", None::<&str>, MsFlags::MS_MOVE, None::<&str>)?;
    chroot(".")?;
    for (kind, at) in [
        ("proc", "/proc"),
        ("sysfs", "/sys"),
        ("devtmpfs", "/dev"),
        ("devpts", "/dev/pts"),
        ("tmpfs", "/dev/shm"),
    ] {
        mount_at(kind, at, kind, "")?;
    }
    for (target, name) in [("", "fd"), ("/0", "stdin"), ("/1", "stdout"), ("/2", "stderr")] {
        symlink(format!("/proc/self/fd{target}"), format!("/dev/{name}"))?;
    }
    job.output.iter().try_for_each(|output| mount_at(OUTPUT_TAG, output, "9p", NINE_P))
}

/// The port appears a moment after its driver.
fn open_port() -> anyhow::Result<File> {
    for _ in 0..1000 {
        if let Some(port) = fs::read_dir("/sys/class/virtio-ports")?.flatten().next()
            && let Ok(port) =
                File::options().read(true).write(true).open(Path::new("/dev").join(port.file_name()))
        {
            return Ok(port);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    anyhow::bail!("there is no serial port to the host")
}

/// Returns the job's process, and a pipe for each [`Stream`].
fn start(job: &Job) -> anyhow::Result<(Pid, [File; 3])> {
    mkfifo(EVENTS, Mode::S_IRUSR | Mode::S_IWUSR)?;
    // As it is open for writing too, it has no end.
    let events = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(EVENTS)?;
    let mut command = Command::new(job.program.as_deref().unwrap_or("/proc/self/exe".as_ref()));
    if job.program.is_none() {
        command.arg0("meshbed");
    }
    command.args(&job.arguments).env_clear().envs(job.environment.iter().cloned()).current_dir(&job.folder);
    let ((output, output_end), (error, error_end)) = (io::pipe()?, io::pipe()?);
    command.stdin(Stdio::null()).stdout(output_end.try_clone()?).stderr(error_end.try_clone()?);
    // Nor have these, as long as we hold on to their other ends.
    std::mem::forget((output_end, error_end));
    let child = command.spawn().context("cannot start the command")?;
    let [output, error] = [output, error].map(|pipe| File::from(OwnedFd::from(pipe)));
    [&output, &error]
        .into_iter()
        .try_for_each(|pipe| fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(drop))?;
    Ok((Pid::from_raw(child.id().cast_signed()), [output, error, events]))
}

fn supervise(job: &Job, mut port: File) -> anyhow::Result<()> {
    let (child, pipes) = start(job)?;
    let mask = SigSet::from(Signal::SIGCHLD);
    mask.thread_block()?;
    let deaths = SignalFd::with_flags(&mask, SfdFlags::SFD_NONBLOCK)?;
    port.write_all(&Message::Ready.encode())?;
    loop {
        // Looking for its end first makes sure that all it wrote is passed on.
        let status = reap(child);
        for stream in [Stream::Events, Stream::Error, Stream::Output] {
            let mut bytes = vec![0; 1 << 16];
            match (&pipes[stream as usize]).read(&mut bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                count => bytes.truncate(count?),
            }
            port.write_all(&Message::Output(stream, bytes).encode())?;
        }
        if let Some(status) = status {
            port.write_all(&Message::Exit(status).encode())?;
            // The host ends the guest once it has read that.
            return Ok(io::copy(&mut port, &mut io::sink()).map(drop)?);
        }
        let sources = [port.as_fd(), deaths.as_fd()].into_iter().chain(pipes.iter().map(File::as_fd));
        let mut sources: Vec<_> = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        poll(&mut sources, PollTimeout::NONE)?;
        let mut number = [0];
        if sources[0].revents().is_some_and(|events| events.contains(PollFlags::POLLIN))
            && port.read(&mut number)? > 0
        {
            kill(child, Signal::try_from(i32::from(number[0]))?)?;
        }
        deaths.read_signal()?;
    }
}

/// Reaps orphans too. Returns the status of `child` if it has ended, as a shell would give it.
fn reap(child: Pid) -> Option<u8> {
    loop {
        match waitpid(None, Some(WaitPidFlag::WNOHANG)).ok()? {
            WaitStatus::Exited(pid, status) if pid == child => return Some(status as u8),
            WaitStatus::Signaled(pid, signal, _) if pid == child => return Some(128 + signal as u8),
            WaitStatus::StillAlive => return None,
            _ => {}
        }
    }
}
