"""What both directions of HL7 v2 share: the settings, frames, segments and character sets."""
