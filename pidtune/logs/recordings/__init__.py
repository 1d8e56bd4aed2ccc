"""Reading of logs and measured frequency responses, in the formats that tools save."""
