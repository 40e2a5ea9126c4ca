//! Finding a kernel for the guest, and those of its modules that a lab needs.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};

/// Without these the guest reaches neither the host nor its files, and has no links.
const ESSENTIAL: &[&str] = &["virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay", "veth"];
/// A lab that needs one of these says so itself.
const WANTED: &[&str] =
    &["ipv6", "af_packet", "tun", "sch_netem", "sch_ingress", "cls_u32", "act_mirred", "mac80211_hwsim"];

/// A kernel image, and the modules that go with it.
pub struct Kernel {
    image: PathBuf,
    release: String,
    /// By name, with `_` for `-`.
    modules: HashMap<String, PathBuf>,
    built_in: HashSet<String>,
}

fn module_name(file: &str) -> Option<String> {
    Some(file.rsplit('/').next()?.split_once(".ko")?.0.replace('-', "_"))
}

fn entries(folder: impl AsRef<Path>) -> impl Iterator<Item = fs::DirEntry> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

impl Kernel {
    /// The installed kernel that has most of what labs need, and of those the newest.
    pub fn find() -> anyhow::Result<Self> {
        let in_boot =
            entries("/boot").filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"vmlinuz-"));
        let beside_modules = entries("/lib/modules").map(|entry| entry.path().join("vmlinuz"));
        // Where `scripts/kernel` leaves one, seen from a program that cargo built.
        let unpacked =
            std::env::current_exe().ok().and_then(|exe| Some(exe.parent()?.with_file_name("kernel/vmlinuz")));
        let images = in_boot
            .map(|entry| entry.path())
            .chain(beside_modules)
            .chain(unpacked)
            .filter(|image| image.exists());
        let (usable, refused): (Vec<_>, Vec<_>) =
            images.map(|image| Self::open(&image)).partition(Result::is_ok);
        let merit = |kernel: &Self| {
            let changed = kernel.image.metadata().and_then(|image| image.modified()).ok();
            (WANTED.iter().filter(|name| kernel.has(name)).count(), changed)
        };
        usable.into_iter().flatten().max_by_key(merit).ok_or_else(|| {
            let reasons: String = refused.into_iter().filter_map(Result::err).map(|e| format!("\n{e:#}")).collect();
            anyhow!(
                "found no kernel for the guest; on Debian, `sudo apt install linux-image-amd64`, or unpack that \
                 kernel's package with `dpkg -x` and name its boot/vmlinuz-* with --kernel{reasons}"
            )
        })
    }

    /// The kernel in `image`. Its modules are in a `lib/modules` above that, as when a package is unpacked.
    pub fn open(image: &Path) -> anyhow::Result<Self> {
        let mut start = Vec::new();
        let read = File::open(image).and_then(|file| file.take(1 << 17).read_to_end(&mut start));
        read.with_context(|| format!("cannot read {}", image.display()))?;
        let release =
            release(&start).with_context(|| format!("{} is not an x86 kernel image", image.display()))?;
        let image = image.canonicalize()?;
        let places =
            image.ancestors().flat_map(|above| ["lib/modules", "usr/lib/modules"].map(|lib| above.join(lib)));
        let folder = places.map(|place| place.join(&release)).find(|folder| folder.is_dir());
        let folder = folder
            .with_context(|| format!("no folder above {} holds lib/modules/{release}", image.display()))?;

        let (mut modules, mut unvisited) = (HashMap::new(), vec![folder.clone()]);
        while let Some(folder) = unvisited.pop() {
            for entry in entries(folder) {
                if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    unvisited.push(entry.path());
                } else if let Some(name) = entry.file_name().to_str().and_then(module_name) {
                    modules.insert(name, entry.path());
                }
            }
        }
        let built_in = fs::read_to_string(folder.join("modules.builtin")).unwrap_or_default();
        let kernel =
            Self { image, release, modules, built_in: built_in.lines().filter_map(module_name).collect() };
        let missing: Vec<_> = ESSENTIAL.iter().copied().filter(|name| !kernel.has(name)).collect();
        ensure!(missing.is_empty(), "{} lacks the modules {}", kernel.image.display(), missing.join(", "));
        Ok(kernel)
    }

    /// Its version, as `uname -r` prints it.
    pub fn release(&self) -> &str {
        &self.release
    }

    pub(crate) fn image(&self) -> &Path {
        &self.image
    }

    fn has(&self, module: &str) -> bool {
        self.modules.contains_key(module) || self.built_in.contains(module)
    }

    /// The name and unpacked content of each module to load, behind those that it depends on.
    pub(super) fn modules(&self) -> anyhow::Result<Vec<(String, Vec<u8>)>> {
        let (mut ordered, mut seen) = (Vec::new(), HashSet::new());
        ESSENTIAL.iter().chain(WANTED).try_for_each(|name| self.add(name, &mut ordered, &mut seen))?;
        Ok(ordered)
    }

    fn add(
        &self,
        name: &str,
        ordered: &mut Vec<(String, Vec<u8>)>,
        seen: &mut HashSet<String>,
    ) -> anyhow::Result<()> {
        let name = name.replace('-', "_");
        let Some(path) = self.modules.get(&name).filter(|_| seen.insert(name.clone())) else { return Ok(()) };
        let content = unpack(path).with_context(|| format!("cannot read {}", path.display()))?;
        // An unpacked package has no modules.dep. This is the string that depmod would make that from.
        let needs = content.split(|&byte| byte == 0).find_map(|string| string.strip_prefix(b"depends="));
        for other in String::from_utf8_lossy(needs.unwrap_or_default()).split(',') {
            self.add(other, ordered, seen)?;
        }
        ordered.push((name, content));
        Ok(())
    }
}

/// The x86 boot protocol has a signature at 0x202, and at 0x20e the place of the version less 0x200.
fn release(image: &[u8]) -> Option<String> {
    let place = u16::from_le_bytes(*image.get(0x20e..)?.first_chunk()?);
    let version = image.get(usize::from(place) + 0x200..).filter(|_| image[0x202..].starts_with(b"HdrS"))?;
    let release =
        version.split(|byte| !byte.is_ascii_graphic()).next().filter(|release| !release.is_empty())?;
    String::from_utf8(release.into()).ok()
}

fn unpack(module: &Path) -> anyhow::Result<Vec<u8>> {
    let (packed, mut content) = (fs::read(module)?, Vec::new());
    match module.extension().and_then(|extension| extension.to_str()) {
        Some("ko") => content = packed,
        Some("xz") => lzma_rs::xz_decompress(&mut &packed[..], &mut content)?,
        Some("zst") => drop(ruzstd::decoding::StreamingDecoder::new(&packed[..])?.read_to_end(&mut content)?),
        _ => anyhow::bail!("modules can be packed with xz or zstd, or not at all"),
    }
    Ok(content)
}

#[cfg(test)]
mod tests {
    use ruzstd::encoding::{CompressionLevel, compress_to_vec};

    use super::*;

    #[test]
    fn modules_are_unpacked_and_come_behind_what_they_need() {
        let root = tempfile::tempdir().unwrap();
        let (image, folder) = (root.path().join("vmlinuz"), root.path().join("usr/lib/modules/9.9-test"));
        let mut header = vec![0; 0x300];
        header[0x202..0x206].copy_from_slice(b"HdrS");
        header[0x20f] = 1;
        fs::write(&image, [&header[..], b"9.9-test (someone@somewhere)"].concat()).unwrap();
        assert!(Kernel::open(&image).err().unwrap().to_string().contains("lib/modules/9.9-test"));

        fs::create_dir_all(folder.join("net")).unwrap();
        let (mut xz, content) = (Vec::new(), b"\0depends=arc-4\0");
        lzma_rs::xz_compress(&mut &b"\0depends=mac80211,arc_4\0"[..], &mut xz).unwrap();
        fs::write(folder.join("net/mac80211_hwsim.ko.xz"), xz).unwrap();
        fs::write(folder.join("mac80211.ko.zst"), compress_to_vec(&content[..], CompressionLevel::Fastest))
            .unwrap();
        fs::write(folder.join("arc-4.ko"), "\0depends=\0").unwrap();
        assert!(Kernel::open(&image).err().unwrap().to_string().contains("lacks the modules virtio_pci"));

        let built_in: Vec<_> = ESSENTIAL.iter().map(|name| format!("kernel/{name}.ko")).collect();
        fs::write(folder.join("modules.builtin"), built_in.join("\n")).unwrap();
        let modules = Kernel::open(&image).unwrap().modules().unwrap();
        assert_eq!(
            modules.iter().map(|(name, _)| name).collect::<Vec<_>>(),
            ["arc_4", "mac80211", "mac80211_hwsim"]
        );
        assert_eq!(modules[1].1, content);
    }
}
