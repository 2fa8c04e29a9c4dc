app_name: mtt
