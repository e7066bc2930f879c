package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/mqttguard/mqttguard/internal/files/passwd"
)

type passwdCommand struct {
	file          string
	stdin, remove bool
}

func newPasswdCommand() *cobra.Command {
	var p passwdCommand
	cmd := &cobra.Command{
		Use:   "passwd USER",
		Short: "Set a user's password, or remove the user",
		Long: `Set a user's password in the password file, or remove the user. A running
broker follows at once, and disconnects that user's clients.`,
		Example: `  mqttguard passwd alice
  mqttguard passwd alice-watch --stdin < watch.secret
  mqttguard passwd bob --delete`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("name one user; the password comes from a prompt or from --stdin")
			}
			return nil
		},
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, args []string) error { return p.run(cmd, args[0]) },
	}
	cmd.Flags().BoolVar(&p.stdin, "stdin", false, "read the password from standard input")
	cmd.Flags().BoolVar(&p.remove, "delete", false, "remove the user")
	cmd.Flags().StringVar(&p.file, "file", "", "edit this password `FILE`, and read no configuration")
	cmd.MarkFlagsMutuallyExclusive("stdin", "delete")
	return cmd
}

func (p *passwdCommand) run(cmd *cobra.Command, user string) error {
	path, err := p.path(cmd)
	if err != nil {
		return err
	}
	if p.remove {
		if err = passwd.Delete(path, user); err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "Removed %s from %s.\n", user, path)
		}
	} else if err = p.set(cmd, path, user); err == nil {
		fmt.Fprintf(cmd.OutOrStdout(), "Set the password of %s in %s.\n", user, path)
	}
	if err != nil {
		return err
	}
	users, err := passwd.Load(path)
	if warnings := users.Warnings(); len(warnings) > 0 {
		printError(cmd.ErrOrStderr(), warnings)
	}
	return err
}

func (p *passwdCommand) path(cmd *cobra.Command) (string, error) {
	if p.file != "" {
		return p.file, nil
	}
	cfg, err := loadConfig(cmd)
	if err != nil {
		return "", err
	}
	if cfg.PasswordFile == "" {
		return "", fmt.Errorf(`%s names no password file; add the line "password_file: passwd"`, configPath(cmd))
	}
	return cfg.PasswordFile, nil
}

func (p *passwdCommand) set(cmd *cobra.Command, path, user string) error {
	if err := passwd.CheckName(user); err != nil {
		return usageError{err}
	}
	read := promptTwice
	if p.stdin {
		read = readPiped
	}
	password, err := read(cmd)
	if err != nil {
		return err
	}
	return passwd.Set(path, user, password)
}

func readPiped(cmd *cobra.Command) (string, error) {
	text, err := await(cmd.Context(), func() ([]byte, error) {
		return io.ReadAll(io.LimitReader(cmd.InOrStdin(), 2*passwd.MaxPasswordBytes))
	})
	text = strings.TrimPrefix(strings.TrimRight(text, "\r\n"), "\ufeff")
	if strings.ContainsAny(text, "\r\n\x00") {
		return "", errors.New("standard input must hold the password alone, as one line of UTF-8")
	}
	return text, err
}

func promptTwice(cmd *cobra.Command) (string, error) {
	terminal := int(os.Stdin.Fd())
	state, err := term.GetState(terminal)
	if err != nil {
		return "", usagef("there is no terminal to ask on; pass the password with --stdin")
	}
	defer func() { _ = term.Restore(terminal, state) }() // Ctrl-C would leave the echo off

	var answers [2]string
	for i, prompt := range []string{"Password: ", "Again: "} {
		fmt.Fprint(cmd.ErrOrStderr(), prompt)
		answers[i], err = await(cmd.Context(), func() ([]byte, error) { return term.ReadPassword(terminal) })
		fmt.Fprintln(cmd.ErrOrStderr())
		if err != nil {
			return "", err
		}
	}
	if answers[0] != answers[1] {
		return "", errors.New("the two passwords differ; nothing is changed")
	}
	return answers[0], nil
}

// await lets Ctrl-C end a read that cannot be cancelled.
func await(ctx context.Context, read func() ([]byte, error)) (string, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return string(data), err
	case <-ctx.Done():
		return "", errors.New("interrupted; nothing is changed")
	}
}
