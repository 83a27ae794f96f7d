//! What the systemd service will meet: its sandbox and its user, which `doctor` itself has neither of.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::Finding;

const UNIT: &str = "sstvd.service";
/// The most important first.
const UNIT_FOLDERS: [&str; 5] = [
    "etc/systemd/system",
    "run/systemd/system",
    "usr/local/lib/systemd/system",
    "usr/lib/systemd/system",
    "lib/systemd/system",
];
const HOMES: [&str; 3] = ["/home", "/root", "/run/user"];
const TEMPORARY: [&str; 2] = ["/tmp", "/var/tmp"];
const EDIT: &str = "run `sudo systemctl edit sstvd`, and add:";

/// The unit with its drop-ins. Each key has the words of all its assignments since an empty one.
pub(super) struct Service(BTreeMap<String, Vec<String>>);

impl Service {
    /// The service, if one is installed under `root` and runs this configuration.
    pub fn running(config: &Path, root: &Path) -> Option<Self> {
        let folders = UNIT_FOLDERS.map(|folder| root.join(folder));
        let unit = folders.iter().map(|f| f.join(UNIT)).find(|f| f.exists())?;
        // By name, where the same name in a more important folder wins.
        let drop_ins: BTreeMap<_, _> = (folders.iter().rev())
            .flat_map(|folder| folder.join(format!("{UNIT}.d")).read_dir())
            .flat_map(Iterator::flatten)
            .filter(|file| file.path().extension().is_some_and(|end| end == "conf"))
            .map(|file| (file.file_name(), file.path()))
            .collect();
        let files = std::iter::once(unit).chain(drop_ins.into_values());
        let texts: Vec<String> = files.flat_map(std::fs::read_to_string).collect();
        let service = Self::parse(&texts.join("\n"));
        let is_config =
            |word: &String| resolved(word.trim_start_matches("--config=")) == resolved(config);
        service
            .words("ExecStart")
            .iter()
            .any(is_config)
            .then_some(service)
    }

    fn parse(text: &str) -> Self {
        let mut settings = BTreeMap::<String, Vec<String>>::new();
        let text = text.replace("\\\n", " ");
        for (key, value) in text.lines().filter_map(|line| line.split_once('=')) {
            let words = settings.entry(key.trim().to_owned()).or_default();
            match shlex::split(&value.replace("%%", "%")).unwrap_or_default() {
                none if none.is_empty() => words.clear(),
                more => words.extend(more),
            }
        }
        Self(settings)
    }

    fn words(&self, key: &str) -> &[String] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }

    fn value(&self, key: &str) -> &str {
        match self.words(key).last().map_or("no", String::as_str) {
            "true" | "on" | "1" => "yes",
            "false" | "off" | "0" => "no",
            value => value,
        }
    }

    fn lists(&self, key: &str, path: &Path) -> bool {
        let folders = self
            .words(key)
            .iter()
            .filter_map(|word| word.split(':').next());
        folders
            .map(|folder| resolved(folder.trim_start_matches(['-', '+'])))
            .any(|folder| path.starts_with(folder))
    }

    fn is_in_hidden_home(&self, path: &Path) -> bool {
        is_under(&HOMES, path)
            && match self.value("ProtectHome") {
                "yes" => true,
                "tmpfs" => !self.lists("BindPaths", path) && !self.lists("BindReadOnlyPaths", path),
                _ => false,
            }
    }

    fn is_temporary(&self, path: &Path) -> bool {
        is_under(&TEMPORARY, path)
            && self.value("PrivateTmp") != "no"
            && !self.lists("BindPaths", path)
    }

    fn is_read_only(&self, path: &Path) -> bool {
        let is_protected = self.value("ProtectSystem") == "strict"
            || (self.value("ProtectHome") == "read-only" && is_under(&HOMES, path));
        let mut states = self.words("StateDirectory").iter();
        is_protected
            && !states.any(|name| path.starts_with(resolved(Path::new("/var/lib").join(name))))
            && !self.lists("ReadWritePaths", path)
            && !self.lists("BindPaths", path)
    }

    /// What keeps the service from a file that it has to read or run.
    pub fn judge_file(&self, file: &Path) -> Option<Finding> {
        let (path, name) = (resolved(file), file.display());
        let fix = if self.is_temporary(&path) {
            "move it to /etc/sstvd".to_owned()
        } else if self.is_in_hidden_home(&path) {
            format!("move it to /etc/sstvd, or {EDIT}\n[Service]\nProtectHome=read-only")
        } else {
            return None;
        };
        Some(Finding::Fault(format!(
            "the service's sandbox hides {name}; {fix}"
        )))
    }

    /// What keeps the service's sandbox from writing the archive.
    pub fn judge_archive(&self, folder: &Path) -> Option<Finding> {
        let (path, name) = (resolved(folder), folder.display());
        if self.is_temporary(&path) {
            return Some(Finding::Fault(format!(
                "the service has a {name} of its own, which is deleted when it stops; name a \
                 lasting folder as `directory` in [output]"
            )));
        }
        let home = match self.is_in_hidden_home(&path) {
            true => "\nProtectHome=read-only",
            false if self.is_read_only(&path) => "",
            false => return None,
        };
        let escaped = path
            .to_string_lossy()
            .replace('\\', "\\\\")
            .replace('"', "\\\"");
        let escaped = escaped.replace('%', "%%");
        let listed = match escaped.contains([' ', '\'', '\\']) {
            true => format!("\"{escaped}\""),
            false => escaped,
        };
        // systemd refuses to start a service whose ReadWritePaths do not exist.
        let first = match path.exists() {
            true => String::new(),
            false => format!("{}, then ", self.command_to_give(&path)),
        };
        Some(Finding::Fault(format!(
            "the service's sandbox cannot write in {name}; {first}{EDIT}\n[Service]{home}\nReadWritePaths={listed}"
        )))
    }

    /// Whether the service's user may write in a folder that exists. Only root can try that for it.
    pub fn judge_user(&self, existing: &Path, archive: &Path) -> Option<Finding> {
        let user = self.words("User").last()?;
        let id = |option| ask_id(option, user)?.trim().parse::<u32>().ok();
        let (user_id, group_id, own_id) = (id("-u")?, id("-g")?, rustix::process::geteuid());
        if own_id.as_raw() == user_id {
            return None;
        } else if !own_id.is_root() {
            return Some(Finding::Warning(format!(
                "the service runs as {user}, whose rights were not tested; run `sudo -u {user} sstvd doctor`"
            )));
        }
        let mut test = Command::new("setpriv");
        test.args([format!("--reuid={user_id}"), format!("--regid={group_id}")]);
        test.args(["--init-groups", "test", "-w"]).arg(existing);
        let is_refused = !test.stderr(Stdio::null()).status().ok()?.success();
        // systemd makes its state folder for it.
        let is_made_for_it = !archive.exists() && archive.starts_with("/var/lib/sstvd");
        (is_refused && !is_made_for_it).then(|| {
            Finding::Fault(format!(
                "the user {user} cannot write in {}; {}, and let it enter the folders above",
                existing.display(),
                self.command_to_give(archive)
            ))
        })
    }

    /// What keeps the service from a sound card that `doctor` itself could open.
    pub fn judge_sound_card(&self) -> Option<Finding> {
        let user = self.words("User").last()?;
        self.judge_groups(user, &ask_id("-Gn", user)?)
    }

    fn judge_groups(&self, user: &str, groups: &str) -> Option<Finding> {
        let added = self.words("SupplementaryGroups").iter().map(String::as_str);
        let mut groups = groups.split_whitespace().chain(added);
        (user != "root" && !groups.any(|group| group == "audio")).then(|| {
            Finding::Fault(format!(
                "the service may not use sound cards; run `sudo adduser {user} audio`"
            ))
        })
    }

    fn command_to_give(&self, folder: &Path) -> String {
        let user = self.words("User").last().map_or("root", String::as_str);
        let words = [
            "sudo",
            "install",
            "-d",
            "-o",
            user,
            &folder.to_string_lossy(),
        ];
        format!("run `{}`", shlex::try_join(words).unwrap_or_default())
    }
}

fn ask_id(option: &str, user: &str) -> Option<String> {
    let output = Command::new("id").args([option, "--", user]).output();
    String::from_utf8(output.ok().filter(|output| output.status.success())?.stdout).ok()
}

fn is_under(folders: &[&str], path: &Path) -> bool {
    folders.iter().any(|folder| path.starts_with(folder))
}

/// With the links followed in as much of it as exists, as the sandbox goes by where they lead.
fn resolved(path: impl AsRef<Path>) -> PathBuf {
    let path = path.as_ref();
    let follow = |base: &Path| {
        let mut resolved = base.canonicalize().ok()?;
        resolved.extend(path.strip_prefix(base).ok()?);
        Some(resolved)
    };
    path.ancestors().find_map(follow).unwrap_or(path.to_owned())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    /// The shipped unit with a drop-in.
    fn installed(drop_in: &str) -> Service {
        let root = tempfile::tempdir().unwrap();
        let [shipped, own] = [
            "usr/lib/systemd/system",
            "etc/systemd/system/sstvd.service.d",
        ]
        .map(|folder| root.path().join(folder));
        [&shipped, &own]
            .iter()
            .for_each(|folder| fs::create_dir_all(folder).unwrap());
        fs::write(
            shipped.join(UNIT),
            include_str!("../../../systemd/sstvd.service"),
        )
        .unwrap();
        fs::write(own.join("override.conf"), drop_in).unwrap();
        assert!(Service::running(Path::new("/home/pi/sstvd.toml"), root.path()).is_none());
        Service::running(Path::new("/etc/sstvd/sstvd.toml"), root.path()).unwrap()
    }

    fn fault(finding: Option<Finding>) -> String {
        match finding {
            Some(Finding::Fault(text)) => text,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_folder_outside_the_sandbox_fails_until_the_given_drop_in_is_added() {
        assert_eq!(
            installed("").judge_archive(Path::new("/var/lib/sstvd/passes")),
            None
        );
        for (folder, lines) in [
            ("/mnt/pictures", "ReadWritePaths=/mnt/pictures"),
            ("/var/lib/sstvd2", "ReadWritePaths=/var/lib/sstvd2"),
            (
                "/mnt/100% \"ISS\"",
                r#"ReadWritePaths="/mnt/100%% \"ISS\"""#,
            ),
            (
                "/home/pi/sstv",
                "ProtectHome=read-only\nReadWritePaths=/home/pi/sstv",
            ),
        ] {
            let text = fault(installed("").judge_archive(Path::new(folder)));
            let drop_in = format!("[Service]\n{lines}");
            assert!(text.ends_with(&drop_in), "{text}");
            assert_eq!(installed(&drop_in).judge_archive(Path::new(folder)), None);
        }
        let taken_back = installed("ReadWritePaths=/mnt\nReadWritePaths=\n");
        assert!(
            taken_back
                .judge_archive(Path::new("/mnt/pictures"))
                .is_some()
        );
        assert!(fault(installed("").judge_archive(Path::new("/tmp/passes"))).contains("deleted"));
    }

    #[test]
    fn the_sandbox_lets_sound_cards_in_once_the_user_is_in_their_group() {
        let shipped = installed("");
        assert!(shipped.words("DeviceAllow").contains(&"char-alsa".into()));
        let text = fault(shipped.judge_groups("sstvd", "sstvd plugdev\n"));
        assert!(text.ends_with("`sudo adduser sstvd audio`"), "{text}");
        assert_eq!(shipped.judge_groups("sstvd", "sstvd audio\n"), None);
        let added = installed("SupplementaryGroups=audio");
        assert_eq!(added.judge_groups("sstvd", "sstvd\n"), None);
    }

    #[test]
    fn a_link_is_judged_by_where_it_leads_and_hidden_files_are_named() {
        let folder = tempfile::tempdir().unwrap();
        let link = folder.path().join("link");
        std::os::unix::fs::symlink("/usr", &link).unwrap();
        let text = fault(installed("").judge_archive(&link.join("passes")));
        assert!(text.ends_with("ReadWritePaths=/usr/passes"), "{text}");

        let file = Path::new("/home/pi/iss.tle");
        assert!(fault(installed("").judge_file(file)).ends_with("ProtectHome=read-only"));
        assert_eq!(installed("ProtectHome=read-only").judge_file(file), None);
    }
}
