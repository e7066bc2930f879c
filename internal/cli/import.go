package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/cli/aclimport"
	"github.com/mqttguard/mqttguard/internal/cli/confimport"
)

func newImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Take over another broker's configuration or retained messages",
		Example: `  mqttguard import mosquitto /etc/mosquitto/mosquitto.conf --to .
  mqttguard import retained tcp://127.0.0.1:1883 -u admin -P secret`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return usagef("name what to import: mosquitto or retained")
		},
	}
	cmd.AddCommand(newImportMosquittoCommand(), newImportRetainedCommand())
	return cmd
}

func newImportMosquittoCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "mosquitto FILE",
		Short: "Convert a Mosquitto configuration, or its ACL file alone",
		Long: `With --to, write a configuration, passwords and policies that serve the clients
of a mosquitto.conf. Nothing is overwritten. Without it, print a policy file that
decides as an ACL file does. What cannot be carried over is reported on standard error.`,
		Example: `  mqttguard import mosquitto /etc/mosquitto/mosquitto.conf --to guard
  mqttguard import mosquitto /etc/mosquitto/acl > policies/imported.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if dir != "" {
				return importConfiguration(cmd, args[0], dir)
			}
			return importACL(cmd, args[0])
		},
	}
	cmd.Flags().StringVar(&dir, "to", "", "write the files into this `DIR`")
	_ = cmd.MarkFlagDirname("to") // fails only for an unknown flag
	return cmd
}

func importConfiguration(cmd *cobra.Command, path, dir string) error {
	configFile := filepath.Join(dir, configName)
	if err := checkUnused(dir, configFile); err != nil {
		return err
	}
	files, warnings, err := confimport.Import(path)
	for part := range slices.Chunk(warnings, 50) { // one list would name only its first 100
		printError(cmd.ErrOrStderr(), part)
	}
	if err != nil {
		return err
	}
	if err := createAll(dir, files); err != nil {
		return fmt.Errorf("%w; nothing was written", err)
	}
	out := cmd.OutOrStdout()
	for _, file := range files {
		fmt.Fprintln(out, "wrote", filepath.Join(dir, file.Name))
	}
	cfg, err := config.Load(configFile)
	if err == nil {
		_, err = loadRules(cfg)
	}
	if err != nil {
		printError(cmd.ErrOrStderr(), err)
		return errors.New("the files are written, but need these corrections")
	}
	fmt.Fprintf(out, `
Next:
  cd %s
  mqttguard import retained URL -u USER -P PASSWORD    # while Mosquitto still runs
  mqttguard check
  mqttguard serve                                      # once Mosquitto has stopped
`, shellWord(dir))
	return nil
}

// createAll creates all the files, or none.
func createAll(dir string, files []confimport.File) error {
	for i, file := range files {
		if err := createFile(filepath.Join(dir, file.Name), file.Content, file.Mode); err != nil {
			for _, made := range files[:i] {
				err = errors.Join(err, inFolderOf(filepath.Join(dir, made.Name), (*os.Root).Remove))
			}
			return err
		}
	}
	return nil
}

func importACL(cmd *cobra.Command, path string) error {
	raw, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the ACL file: %w", err)
	}
	policyFile, warnings, err := aclimport.Import(path, raw)
	if err != nil && filepath.Ext(path) == ".conf" {
		printError(cmd.ErrOrStderr(), err)
		return errors.New("this was read as an ACL file; for a whole configuration, add --to DIR")
	} else if err != nil {
		return err
	}
	if len(warnings) > 0 {
		printError(cmd.ErrOrStderr(), warnings)
	}
	_, err = fmt.Fprint(cmd.OutOrStdout(), policyFile)
	return err
}
