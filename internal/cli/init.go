package cli

import (
	"embed"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/schema"
)

//go:embed starter
var starter embed.FS

// starterSet is what init writes. The configuration comes last, so that a
// folder that has one is complete.
var starterSet = []struct {
	name   string
	from   embed.FS
	source string
	mode   fs.FileMode
}{
	{"schema/config.schema.json", schema.Files, "config.schema.json", 0o644},
	{"schema/policy.schema.json", schema.Files, "policy.schema.json", 0o644},
	{"policies/home.yaml", starter, "starter/policies/home.yaml", 0o644},
	{"passwd", starter, "starter/passwd", 0o600},
	{configName, starter, "starter/mqttguard.yaml", 0o644},
}

func newInitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write a commented starter set",
		Long: `Write a configuration, a policy file, an empty password file and the schemas
for editors into DIR, by default the current folder. Nothing is overwritten.`,
		Example: "  mqttguard init\n  mqttguard init /etc/mqttguard",
		Args:    cobra.MaximumNArgs(1),
		ValidArgsFunction: func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
			return nil, cobra.ShellCompDirectiveFilterDirs
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			configFile := cmd.Flag("config").Value.String()
			switch {
			case len(args) == 0:
				return writeStarterSet(cmd, configFile)
			case filepath.IsAbs(configFile):
				return usagef("give either DIR or an absolute path with -c, not both")
			default:
				return writeStarterSet(cmd, filepath.Join(args[0], configFile))
			}
		},
	}
}

func writeStarterSet(cmd *cobra.Command, configFile string) error {
	dir := filepath.Dir(configFile)
	if err := checkUnused(dir, configFile); err != nil {
		return err
	}
	for _, file := range starterSet {
		path := filepath.Join(dir, file.name)
		if file.name == configName {
			path = configFile
		}
		if exists(path) {
			fmt.Fprintln(cmd.OutOrStdout(), "kept ", path)
			continue
		}
		content, err := file.from.ReadFile(file.source)
		if err == nil {
			err = createFile(path, content, file.mode)
		}
		if err != nil {
			return err
		}
		fmt.Fprintln(cmd.OutOrStdout(), "wrote", path)
	}
	printNextSteps(cmd.OutOrStdout(), configFile)
	return nil
}

func printNextSteps(out io.Writer, configFile string) {
	fmt.Fprintln(out, "\nNext:")
	if dir := filepath.Dir(configFile); dir != "." {
		fmt.Fprintln(out, "  cd", shellWord(dir))
	}
	program := "  mqttguard"
	if name := filepath.Base(configFile); name != configName {
		program += " -c " + shellWord(name)
	}
	fmt.Fprintln(out, program, "passwd alice    # add users")
	fmt.Fprintln(out, program, "passwd bob")
	fmt.Fprintln(out, program, "check           # after each change to the policies")
	fmt.Fprintln(out, program, "serve           # the console is at http://127.0.0.1:8080")
}

// checkUnused refuses a folder with policies, to which the starter's would add grants.
func checkUnused(dir, configFile string) error {
	for _, path := range []string{configFile, filepath.Join(dir, otherConfigName)} {
		if exists(path) {
			return fmt.Errorf("%s already exists; nothing was written", path)
		}
	}
	policies := filepath.Join(dir, "policies")
	if entries, err := os.ReadDir(policies); len(entries) > 0 || err != nil && exists(policies) {
		return fmt.Errorf("%s already exists; nothing was written", policies)
	}
	return nil
}

// shellWord quotes text for a command that the user will paste.
func shellWord(text string) string {
	if !strings.ContainsAny(text, " \t\n\"'`$&|;<>()[]{}*?!#~\\") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
