package payload

import "strings"

// Home Assistant's abbreviations for the keys of a discovery message. Most are a
// feature and what the key says about it: bri_cmd_t is the brightness's command topic.

// optionName returns the full name for an abbreviated option, and else "".
func optionName(key string) string {
	if name, ok := plainOptions[key]; ok {
		return name
	}
	if word, ok := strings.CutPrefix(key, "pl_"); ok && payloadWords[word] != "" {
		return "payload_" + payloadWords[word]
	}
	for i := range len(key) {
		if key[i] != '_' {
			continue
		}
		if role, ok := roles[key[i+1:]]; ok && features[key[:i]] != "" {
			return features[key[:i]] + "_" + role
		}
	}
	return roles[key]
}

// pairs reads "short=long" pairs. A word alone is its own long form.
func pairs(list string) map[string]string {
	names := map[string]string{}
	for pair := range strings.FieldsSeq(list) {
		short, long, ok := strings.Cut(pair, "=")
		if !ok {
			long = short
		}
		names[short] = long
	}
	return names
}

var (
	roles = pairs(`t=topic tpl=template cmd_t=command_topic cmd_tpl=command_template stat_t=state_topic
		stat_tpl=state_template val_tpl=value_template`)

	features = pairs(`act=action aux avty=availability away_mode b=blue bat_lev=battery_level bri=brightness
		chrg=charging cln=cleaning clr_temp=color_temp clrm=color_mode cmd_off=command_off cmd_on=command_on
		curr_temp=current_temperature dir=direction dock=docked err=error fan_mode fanspd=fan_speed fx=effect g=green hold hs
		hum=target_humidity img=image json_attr=json_attributes l_ver=latest_version lrst=last_reset mode osc=oscillation
		pct=percentage pos=position pow=power pr_mode=preset_mode r=red rgb rgbw rgbww send set_fan_spd=set_fan_speed
		set_pos=set_position spd=speed stat=state swing_h_mode=swing_horizontal_mode swing_mode temp=temperature
		temp_hi=temperature_high temp_lo=temperature_low tilt tilt_status url whit=white whit_val=white_value xy`)

	payloadWords = pairs(`arm_away arm_custom_b=arm_custom_bypass arm_home arm_nite=arm_night arm_vacation avail=available
		cln_sp=clean_spot cls=close dir_fwd=direction_forward dir_rev=direction_reverse disarm hi_spd=high_speed home
		inst=install lo_spd=low_speed loc=locate lock med_spd=medium_speed not_avail=not_available not_home off
		off_spd=off_speed on open osc_off=oscillation_off osc_on=oscillation_on paus=pause prs=press ret=return_to_base
		rst=reset rst_hum=reset_humidity rst_mode=reset_mode rst_pct=reset_percentage rst_pr_mode=reset_preset_mode stop
		stpa=start_pause strt=start toff=turn_off ton=turn_on trig=trigger unlk=unlock`)

	plainOptions = pairs(`atype=automation_type av_tones=available_tones avty=availability avty_mode=availability_mode
		bri_scl=brightness_scale clrm=color_mode cmps=components cod_arm_req=code_arm_required
		cod_dis_req=code_disarm_required cod_form=code_format cod_trig_req=code_trigger_required cont_type=content_type
		def_ent_id=default_entity_id dev=device dev_cla=device_class e=encoding en=enabled_by_default
		ent_cat=entity_category ent_pic=entity_picture evt_typ=event_types exp_aft=expire_after fanspd_lst=fan_speed_list
		flsh_tlng=flash_time_long flsh_tsht=flash_time_short frc_upd=force_update fx_list=effect_list
		hum_state_tpl=target_humidity_state_template ic=icon img_e=image_encoding init=initial json_attr=json_attributes
		max_hum=max_humidity max_mirs=max_mireds min_hum=min_humidity min_mirs=min_mireds o=origin obj_id=object_id
		off_dly=off_delay on_cmd_type=on_command_type ops=options opt=optimistic p=platform pl=payload
		pos_clsd=position_closed pos_open=position_open pr_modes=preset_modes ptrn=pattern rel_s=release_summary
		rel_u=release_url ret=retain spd_rng_max=speed_range_max spd_rng_min=speed_range_min spds=speeds
		src_type=source_type stat_cla=state_class stat_closing=state_closing stat_clsd=state_closed
		stat_locked=state_locked stat_off=state_off stat_on=state_on stat_open=state_open stat_opening=state_opening
		stat_stopped=state_stopped stat_unlocked=state_unlocked stype=subtype sug_dsp_prc=suggested_display_precision
		sup_clrm=supported_color_modes sup_dur=support_duration sup_feat=supported_features sup_vol=support_volume_set
		temp_unit=temperature_unit tilt_clsd_val=tilt_closed_value tilt_inv_stat=tilt_invert_state
		tilt_opnd_val=tilt_opened_value tilt_opt=tilt_optimistic tit=title uniq_id=unique_id
		unit_of_meas=unit_of_measurement whit_scl=white_scale whit_val_scl=white_value_scale`)

	deviceNames = pairs(`cns=connections cu=configuration_url hw=hw_version ids=identifiers mdl=model mdl_id=model_id
		mf=manufacturer sa=suggested_area sn=serial_number sw=sw_version`)

	originNames = pairs(`sw=sw_version url=support_url`)
)
