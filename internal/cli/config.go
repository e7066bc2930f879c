package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
)

const (
	configName      = "mqttguard.yaml"
	otherConfigName = "mqttguard.yml"
)

// configPath returns the file that --config names, or else the one in the current folder.
func configPath(cmd *cobra.Command) string {
	flag := cmd.Flag("config")
	if !flag.Changed && !exists(configName) && exists(otherConfigName) {
		return otherConfigName
	}
	return flag.Value.String()
}

func loadConfig(cmd *cobra.Command) (*config.Config, error) {
	path := configPath(cmd)
	cfg, err := config.Load(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf(`%s does not exist; write one with "mqttguard init", or name yours with -c`, path)
	}
	return cfg, err
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// loadRules is ruleset.Load with the options that the broker would use.
func loadRules(cfg *config.Config) (*ruleset.Rules, error) {
	return ruleset.Load(cfg.Policies, eval.Options{Location: cfg.Location(), Sources: cfg.SourceNames()})
}
