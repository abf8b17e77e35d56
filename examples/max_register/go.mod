module max_register

go 1.19
