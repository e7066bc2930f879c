// Package cli is the mqttguard command line: one file for each command.
//
// A command prints its result to cmd.OutOrStdout and returns its error, which
// Main prints and turns into the exit code. Its context ends on Ctrl-C or SIGTERM.
package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// Main runs the command that os.Args names, and returns the exit code.
func Main() int {
	root := newRoot()
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		// Cobra would check these later, where their errors look like the command's own.
		if err := cmd.ValidateRequiredFlags(); err != nil {
			return err
		}
		if err := cmd.ValidateFlagGroups(); err != nil {
			return err
		}
		started = true
		return nil
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second Ctrl-C ends the process at once

	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !started {
		err = usageError{err}
	}
	return exitCode(cmd, err)
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "mqttguard",
		Short: "An MQTT broker and proxy that enforces privacy",
		Long: `mqttguard is an MQTT broker and proxy that enforces privacy. Every topic has an
owner, nothing is shared by default, and policies decide for each message who
gets it, when, for what purpose and how precisely.`,
		Example: `  mqttguard demo    # see it work; needs no files
  mqttguard init    # write a starter set
  mqttguard serve`,
		Version:       currentVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("mqttguard {{.Version}}\n")
	root.PersistentFlags().StringP("config", "c", configName, "the configuration `FILE`")
	_ = root.MarkPersistentFlagFilename("config", "yaml", "yml") // fails only for an unknown flag
	root.AddCommand(
		newDemoCommand(),
		newInitCommand(),
		newServeCommand(),
		newStatusCommand(),
		newBackupCommand(),
		newRestoreCommand(),
		newPasswdCommand(),
		newInviteCommand(),
		newCheckCommand(),
		newExplainCommand(),
		newImportCommand(),
		newBenchCommand(),
		newVersionCommand(),
	)
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		// Cobra's own answers an unknown shell with its help and success.
		completion.RunE = func(*cobra.Command, []string) error {
			return usagef("name a shell: bash, fish, powershell or zsh")
		}
	}
	return root
}
