package constraint

import "github.com/mqttguard/mqttguard/internal/payload"

func newSet(p *params) action {
	fields, value := p.fields(), p.need("value")
	structured := value.Kind() == payload.List || value.Kind() == payload.Object
	return func(w *work) error {
		// Nulls are replaced as well: that there was no value is part of what is hidden.
		err := w.rewriteAll(fields, func(v payload.Value) error {
			w.draft.Set(v, value)
			return nil
		})
		if err != nil || !structured {
			return err
		}
		raw, err := w.payload()
		w.replace(raw) // so that later steps can see inside the value
		return err
	}
}
