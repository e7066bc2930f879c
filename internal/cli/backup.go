package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/internal/control"
	"github.com/mqttguard/mqttguard/internal/engine"
	"github.com/mqttguard/mqttguard/internal/storage/store"
)

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the running broker's data folder",
		Long: `Save the running broker's data folder as a gzipped tar archive, while clients go
on. It has every message that was acknowledged and stored before. FILE appears
only once it is whole; "-" is standard output.

The configuration, the passwords and the policies, owners' too, are not in the
data folder. Copy them as well.`,
		Example: "  mqttguard backup mqttguard.tar.gz",
		Args:    cobra.ExactArgs(1),
	}
	withDataDir(cmd, func(folder string, args []string) error {
		write := func(w io.Writer) error { return control.AskBackup(cmd.Context(), folder, w) }
		if args[0] == "-" {
			return write(cmd.OutOrStdout())
		}
		if err := checkBackupFile(args[0], folder); err != nil {
			return err
		}
		if err := writeBackupFile(args[0], write); err != nil {
			return fmt.Errorf("%s is not written: %w", args[0], err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Saved %s as %s. Copy the configuration, passwords and policies too.\n", folder, args[0])
		return nil
	})
	return cmd
}

// checkBackupFile keeps a backup from replacing a device, a link or the data that it saves.
func checkBackupFile(path, folder string) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf(`%s is not a plain file; name one, or "-" for standard output`, path)
	}
	parent, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return err
	}
	if data, err := os.Stat(folder); err == nil && os.SameFile(parent, data) {
		return fmt.Errorf("%s is in the data folder; keep a backup elsewhere", path)
	}
	return nil
}

func writeBackupFile(path string, write func(io.Writer) error) error {
	return inFolderOf(path, func(folder *os.Root, name string) error { return store.WriteStream(folder, name, 0o600, write) })
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Unpack a backup into an empty data folder",
		Long: `Check a backup and unpack it into the data folder, which must be empty or absent.
After an error nothing is left. "-" is standard input.`,
		Example: "  mqttguard restore mqttguard.tar.gz",
		Args:    cobra.ExactArgs(1),
	}
	withDataDir(cmd, func(folder string, args []string) error {
		backup := cmd.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			defer context.AfterFunc(cmd.Context(), func() { _ = file.Close() })() // Ctrl-C
			backup = file
		}
		if err := store.Restore(folder, backup, engine.Readers()...); err != nil {
			return fmt.Errorf("%s is not restored: %w", args[0], err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Restored %s into %s.\n", args[0], folder)
		return nil
	})
	return cmd
}
